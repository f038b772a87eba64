import { destination, pino, stdTimeFunctions } from 'pino';
import type { DetailedLogger } from '../base/logger.js';

/** Makes a logger that writes one JSON object per line to standard output. */
export function jsonLogger(level: string, base: Record<string, string>): DetailedLogger {
  // A log that cannot be written, as on a full disk, must neither stop the process nor fill its memory.
  const output = destination({ sync: true, maxLength: 1024 * 1024 }).on('error', () => undefined);
  const formatters = { level: (label: string): object => ({ level: label }) };
  return pino({ level, base, timestamp: stdTimeFunctions.isoTime, formatters }, output);
}
