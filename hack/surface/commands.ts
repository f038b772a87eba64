import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** Lists the usage and the flags of a command and of all its subcommands, as their help shows them. */
export async function commandsOf(program: string, words: readonly string[] = []): Promise<string[]> {
  const script = `dist/cli/${program}.js`;
  const { stdout } = await promisify(execFile)(process.execPath, [script, ...words, '--help'], {
    // Some flags are hidden from the help, and must keep working all the same.
    env: { ...process.env, ATOMIX_SHOW_HIDDEN_FLAGS: '1' },
  });
  const sections = stdout.split('\n\n');
  const termsOf = (title: RegExp): string[] =>
    sections
      .filter((section) => title.test(section))
      .flatMap((section) => section.split(/\n {2}(?=\S)/).slice(1))
      .map(termOf);

  const flags = termsOf(/^(Global )?Options:/).filter((flag) => !flag.includes('--help'));
  const lines = [[sections[0]?.replace('Usage: ', ''), ...flags].join(' | ')];
  for (const [name = ''] of termsOf(/^(Commands:|Functions,)/).map((term) => term.split(/[ |]/))) {
    if (name !== 'help') lines.push(...(await commandsOf(program, [...words, name])));
  }
  return lines;
}

/** Reduces an entry of the help to the flag or command, its choices and its default. The description may change. */
function termOf(item: string): string {
  const notes = /\((choices|default):.*\)/.exec(item.replace(/\s+/g, ' '))?.[0] ?? '';
  return `${item.split(/ {2}|\n/)[0]} ${notes}`.trim();
}
