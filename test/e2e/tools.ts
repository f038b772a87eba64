import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Cleanup } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { root } from '../support/test-cluster.js';

export const toolPackages = {
  'cert-manager': '.',
  'kube-linter': 'golang.stackrox.io/kube-linter/cmd/kube-linter',
};

/** Runs Go in the module that pins a tool. */
export function go(tool: keyof typeof toolPackages, ...words: string[]) {
  const options = { cwd: join(root, 'test/e2e/tools', tool), env: { ...process.env, CGO_ENABLED: '0' } };
  return execFileSync('go', words, { ...options, encoding: 'utf8' }).trim();
}

/** Builds a tool once, and returns its path. */
export function buildTool(tool: keyof typeof toolPackages) {
  const path = join(root, '.build/tools', tool);
  if (!existsSync(path)) go(tool, 'build', '-o', path, toolPackages[tool]);
  return path;
}

/** Builds the example into a folder of its own, beside a copy of its Dockerfile, and returns that folder. */
export function buildGoExample() {
  const [source, folder] = [join(root, 'examples/go-election'), join(root, '.build/go-election')];
  const env = { ...process.env, CGO_ENABLED: '0', GOOS: 'linux' };
  execFileSync('go', ['build', '-o', join(folder, 'go-election')], { cwd: source, env });
  copyFileSync(join(source, 'Dockerfile'), join(folder, 'Dockerfile'));
  return folder;
}

export async function expectLintToPass(cleanup: Cleanup, yaml: string) {
  const file = join(cleanup.folder(), 'objects.yaml');
  writeFileSync(file, yaml);
  const result = await launch(buildTool('kube-linter'), ['lint', '--fail-if-no-objects-found', file]).ended;
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('No lint errors') });
}
