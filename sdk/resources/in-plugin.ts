/** Whether this process is the plugin that serves other languages, and not a Node program of the user's. */

let isPlugin = false;

export function enterPlugin(): void {
  isPlugin = true;
}

export function inPlugin(): boolean {
  return isPlugin;
}
