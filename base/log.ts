type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** The subset of pino's logger that our code uses. The simulator supplies its own implementation. */
export interface Log {
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
}

export interface DetailedLog extends Log {
  readonly debug: LogMethod;
  readonly trace: LogMethod;
}
