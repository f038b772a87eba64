// The ledger is a file in which tests record each cluster that they set up. `atomix-test run` reads the file
// afterwards, to remove the clusters that the tests have left behind.
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import type { DriverName } from './drivers/driver.js';

/** The environment variable that holds the ledger's path. The path also serves as the run's id. */
export const ledgerEnvVariable = 'ATOMIX_TEST_LEDGER';

export interface LedgerEntry {
  readonly name: string;
  readonly driver: DriverName;
  readonly dataDir: string;
}

export function currentRunId(): string {
  return process.env[ledgerEnvVariable] ?? '';
}

export function appendToLedger(entry: LedgerEntry): void {
  if (currentRunId() !== '') appendFileSync(currentRunId(), `${JSON.stringify(entry)}\n`);
}

export function readLedger(path: string): LedgerEntry[] {
  const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
  return [...new Set(lines)].map((line) => JSON.parse(line) as LedgerEntry);
}
