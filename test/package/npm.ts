import { join } from 'node:path';
import { launch } from '../support/command.js';

/** Returns what the program printed, or throws with its output if it fails. */
export async function run(program: string, args: readonly string[], cwd: string) {
  const { code, stdout, stderr } = await launch(program, args, { cwd }).ended;
  if (code !== 0) throw new Error(`${program} ${args.join(' ')}: ${stdout}${stderr}`);
  return stdout;
}

/** Returns the tarball's path. The package has been built, and building it again would disturb the other tests. */
export async function pack(source: string, destination: string) {
  const words = ['pack', '--silent', '--ignore-scripts', '--pack-destination', destination];
  return join(destination, (await run('npm', words, source)).trim());
}
