type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that our code uses, so that the simulator can bring its own. */
export interface Log {
  readonly info: Write;
  readonly warn: Write;
  readonly error: Write;
}

export interface DetailedLog extends Log {
  readonly debug: Write;
  readonly trace: Write;
}
