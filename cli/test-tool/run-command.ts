import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { cleanUpRun } from '../../testing/inventory.js';
import { ledgerEnvVariable } from '../../testing/run-ledger.js';
import { printProgress } from '../format.js';
import { stopSignal } from '../lifecycle.js';
import { withLongForms } from './flags.js';

const help = `Usage: atomix-test run [PATH...] [-ff] [JEST-OPTIONS]

Runs the jest of this project, with ES modules on. Afterwards it removes the clusters that the tests have left.

Options:
  -ff, --fail-fast  stop at the first test file that fails
  -h, --help        display help for command`;

export async function runCommand(words: readonly string[]): Promise<void> {
  if (words.includes('-h') || words.includes('--help')) return console.log(help);
  const jestWords = withLongForms(words).map((word) => (word === '--fail-fast' ? '--bail=1' : word));
  const nodeFlags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const script = findJest();
  const signal = stopSignal();
  const tempFolder = await mkdtemp(join(tmpdir(), 'atomix-test-run-'));
  const ledgerPath = join(tempFolder, 'ledger');
  try {
    const env = { ...process.env, [ledgerEnvVariable]: ledgerPath };
    const jest = spawn(process.execPath, [...nodeFlags, script, ...jestWords], { stdio: 'inherit', env });
    signal.addEventListener('abort', () => jest.kill('SIGINT'));
    const [exitCode] = (await once(jest, 'exit')) as [number | null];
    process.exitCode = exitCode === 0 ? 0 : 1;
  } finally {
    await cleanUpRun(ledgerPath, printProgress);
    await rm(tempFolder, { recursive: true });
  }
}

function findJest(): string {
  try {
    return createRequire(resolve('package.json')).resolve('jest/bin/jest');
  } catch (cause) {
    throw new Error('This project has no jest. Install it: npm install --save-dev jest', { cause });
  }
}
