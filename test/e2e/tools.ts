import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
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
