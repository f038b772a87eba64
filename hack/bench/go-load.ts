// Builds and runs the Go program in ./go-load, which sends load to etcd or to a gateway.
import { execFile, spawn } from 'node:child_process';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import type { Writable } from 'node:stream';
import { promisify } from 'node:util';
import type { BenchCase } from '../../bench/cases.js';
import type { RoundResult } from '../../bench/measure.js';
import type { OpenCases } from '../../bench/run-cases.js';

const programPath = resolve('.build/go-load');

export async function buildGoLoad(): Promise<void> {
  await promisify(execFile)('go', ['build', '-o', programPath, '.'], { cwd: 'hack/bench/go-load' });
}

/** Returns once the program has said that it is ready. */
export async function startGoLoad(
  plan: object,
): Promise<{ input: Writable; nextLine: () => Promise<string> }> {
  const { stdin, stdout } = spawn(programPath, [JSON.stringify(plan)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = createInterface(stdout)[Symbol.asyncIterator]();
  const nextLine = async (): Promise<string> => {
    const line = await lines.next();
    if (line.done) throw new Error('the Go client has failed.');
    return line.value;
  };
  await nextLine();
  return { input: stdin, nextLine };
}

/** `target` has the other fields of the program's plan, which say where the load goes. */
export async function openGoCases(cases: readonly BenchCase[], target: object): Promise<OpenCases> {
  const client = await startGoLoad({ ...target, cases });
  const trials = cases.map((_, position) => async (): Promise<RoundResult> => {
    client.input.write(`${position}\n`);
    return JSON.parse(await client.nextLine()) as RoundResult;
  });
  return { trials, close: () => new Promise((resolve) => client.input.end(resolve)) };
}
