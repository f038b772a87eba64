import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { judge } from '../../chaos/checkers/judge.js';
import { readHistory } from '../../chaos/history/read-history.js';
import { renderReport } from '../../chaos/report/report.js';
import { cleanupAfter } from '../support/cleanup.js';
import { Script } from '../support/history-script.js';

const cleanup = cleanupAfter(afterEach);
const { text } = new Script('AtomicMap').ok('write', ['é', 'a'], [null]).ok('read', ['é'], ['a']).finish();
const lines = text.split('\n');

async function verdictOf(content: string | Buffer) {
  const path = join(cleanup.folder(), 'history.jsonl');
  writeFileSync(path, content);
  return judge(await readHistory(path)).verdict;
}

test.each([
  ['as it is', text],
  ['with a byte-order mark and CRLF', `\uFEFF${text.replaceAll('\n', '\r\n')}`],
  ['with blank lines and no last newline', text.replaceAll('\n', '\n\n').trimEnd()],
])('a history passes %s', async (_, content) => {
  expect(await verdictOf(content)).toBe('Passed');
});

test('a history that was cut in the middle of a line is Inconclusive', async () => {
  expect(await verdictOf(text.slice(0, -60))).toBe('Inconclusive');
});

test.each<[string, string | Buffer]>([
  ['is empty', ''],
  [':1: a history starts with', lines.slice(1).join('\n')],
  [':2: this line is not JSON', lines.toSpliced(1, 0, '{').join('\n')],
  [':2: process 101 ends a call that it has not invoked', lines.toSpliced(1, 1).join('\n')],
  [':3: process 101 has not ended', lines.toSpliced(1, 0, lines[1]!).join('\n')],
  ['has no function "toString"', text.replaceAll('"read"', '"toString"')],
  [':3: this is not the value of "ok write"', text.replace('null', '{}')],
  ['has format 2, and this release reads 1', text.replace('"format":1', '"format":2')],
  [':7: the file goes on with another run', text + text],
  ['not UTF-8', gzipSync(text)],
  ['too long', 'x'.repeat(2_000_000)],
])('a bad history is refused: %s', async (problem, content) => {
  await expect(verdictOf(content)).rejects.toThrow(problem);
});

test("the report keeps a history's text as text, and loads nothing", () => {
  const attack = '</title><img src=x onerror="go()">';
  const script = new Script('AtomicMap', attack).ok('write', [attack, 'a'], [attack]);
  script.fault(1, 5_000, { description: `${attack} ${attack}` }).probe(5_100);
  script.add({ type: 'leader', timeMs: 1, partition: 0, term: 1, node: attack }).finish(6_000);
  const page = renderReport(script.history, script.judge());
  expect(page).toContain('&#60;img');
  expect(page).not.toMatch(/<img|<script|<link|https?:|NaN|Infinity|undefined/);
});

test("the manual's example of a history passes", async () => {
  const example = /```jsonl\n([^]*?)```/.exec(readFileSync('docs/history.md', 'utf8'))![1]!;
  expect(await verdictOf(example)).toBe('Passed');
});
