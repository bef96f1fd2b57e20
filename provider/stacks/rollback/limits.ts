/** A version that a killed run deployed, and that has run steadily for this many milliseconds, is the one to go back to. */
export const PROVEN_AFTER = 10 * 60_000;
