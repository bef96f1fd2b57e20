export interface GlobalOptions {
  manifest?: string;
  verbose?: boolean;
  color?: boolean;
  logFile?: string;
}

export interface TargetOptions extends GlobalOptions {
  context?: string[];
  stack?: string[];
  deployment?: string[];
}
