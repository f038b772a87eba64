type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** The subset of pino's logger that our code uses. The simulator supplies its own implementation. */
export interface Logger {
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
}

export interface DetailedLogger extends Logger {
  readonly debug: LogMethod;
  readonly trace: LogMethod;
}
