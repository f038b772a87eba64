import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { root } from './test-cluster.js';

/** The code blocks of some of the tutorial's numbered steps, each with the output that the page shows after it. */
export function tutorialBlocks(...steps: number[]) {
  const sections = readFileSync(join(root, 'docs/tutorial.md'), 'utf8').split('\n## ');
  const text = steps.map((step) => sections.find((section) => section.startsWith(`${step}. `))!).join('');
  return [...text.matchAll(/```(sh|js)\n([^]*?)```(?:\n\n```text\n([^]*?)```)?/g)].map(
    ([, language, source, output]) => ({ language: language!, source: source!, output }),
  );
}

/** A folder that looks like a built clone, so that the tutorial's files land outside the real one. */
export function tutorialClone(cleanup: Cleanup) {
  const folder = cleanup.folder();
  for (const name of ['package.json', 'dist', 'examples', 'hack', 'node_modules']) {
    symlinkSync(join(root, name), join(folder, name));
  }
  return folder;
}

/** Runs a block in a shell, and checks that it succeeds and that its output ends as the tutorial says. */
export async function expectBlockToWork(
  { source, output }: { source: string; output?: string },
  options: { cwd: string; env?: NodeJS.ProcessEnv },
) {
  const { code, stdout, stderr } = await launch('sh', ['-ec', source], options).ended;
  const ending = stdout.trimEnd().slice(stdout.trimEnd().length - (output?.trimEnd().length ?? 0));
  expect({ source, code, ending, stderr }).toMatchObject({ code: 0, ending: output?.trimEnd() ?? '' });
}
