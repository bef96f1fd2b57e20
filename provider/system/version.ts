export const VERSION: string = (require("pulumi-dockform/package.json") as { version: string }).version;
