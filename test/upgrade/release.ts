import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/test-cluster.js';

/** The commits that users may be running. Each must roll to the current code. */
export const releases = ['9577f62'];

/** Builds a commit with its own dependencies, once, and returns its `dist` folder. It needs the git history. */
export function buildRelease(commit: string) {
  const folder = join(root, '.build', `release-${commit}`);
  const builtMark = join(folder, 'built');
  if (!existsSync(builtMark)) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    const archive = join(folder, 'source.tar');
    execFileSync('git', ['archive', '--output', archive, commit], { cwd: root });
    const run = (program: string, ...words: string[]) => execFileSync(program, words, { cwd: folder });
    run('tar', '--extract', '--file', archive);
    run('npm', 'ci', '--omit=dev', '--ignore-scripts');
    run(join(root, 'node_modules/.bin/tsx'), 'hack/build.ts');
    writeFileSync(builtMark, '');
  }
  return join(folder, 'dist');
}
