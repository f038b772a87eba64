type Write = (fields: Record<string, unknown>, message: string) => void;

/** The subset of pino's logger that our code uses. The simulator supplies its own implementation. */
export interface Log {
  readonly info: Write;
  readonly warn: Write;
  readonly error: Write;
}

export interface DetailedLog extends Log {
  readonly debug: Write;
  readonly trace: Write;
}
