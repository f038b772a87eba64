import { formatRoughDuration } from '../../base/duration.js';
import { renderReport } from '../../chaos/report/report.js';
import { slicesOf } from '../../chaos/report/series.js';
import { Script } from '../support/history-script.js';

/** A passing run with one fault, in which each of these nodes leads for a while. */
function reportOf(nodes: readonly string[], description = 'pause of a') {
  const script = new Script('AtomicMap').ok('write', ['k', 'a'], [null]);
  script.fault(1_000, 2_084, { description }).probe(2_100);
  for (const [position, node] of nodes.entries()) {
    script.add({ type: 'leader', timeMs: position * 800, partition: 0, term: position + 1, node });
  }
  script.ok('read', ['k'], ['a']).finish(6_000);
  const page = renderReport(script.history, script.judge());
  const labels = [...page.matchAll(/<text x="([\d.]+)"([^>]*)>(.*?)<\/text>/g)].map(
    ([, x, rest, content]) => ({
      x: Number(x),
      isOnBar: rest!.includes('on-bar'),
      startsAtX: !rest!.includes('text-anchor'),
      text: content!.replace(/<.*?>/g, ''),
    }),
  );
  return { page, labels };
}

test('the report counts and times things as a person would write them', () => {
  const { page } = reportOf(['a']);
  expect(page).toContain('and 1 fault.');
  expect(page).toContain('<td>1.1s</td>');
});

test.each([
  [84, '84ms'],
  [1_084, '1.1s'],
  [10_000, '10s'],
  [59_970, '1m'],
  [125_400, '2m5s'],
])('%i ms is shown as %s', (durationMs, text) => {
  expect(formatRoughDuration(durationMs)).toBe(text);
});

test("a long cluster name is left off the bars, which show the node's number", () => {
  const nodes = [0, 1].map((number) => `${'x'.repeat(47)}-${number}`);
  const { labels } = reportOf(nodes, `pause of ${nodes[1]}`);
  expect(labels.filter(({ isOnBar }) => isOnBar).map(({ text }) => text)).toEqual([
    'node 1',
    'node 0',
    'node 1',
  ]);
});

test('no label runs off the chart, however long the names are', () => {
  const nodes = [...'abcdefg'].map((letter) => letter.repeat(60));
  const { labels } = reportOf(nodes, `${'k'.repeat(40)} of ${nodes.join(', ')}`);
  const extentOf = ({ x, text, startsAtX }: (typeof labels)[number]) =>
    startsAtX ? x + 6.5 * text.length : x;
  expect(labels.filter((label) => extentOf(label) > 1_100)).toEqual([]);
  expect(labels.map(({ text }) => text)).toContain(`${'k'.repeat(15)}…`);
});

test('the plots leave out the reads that follow the last write', () => {
  const script = new Script('AtomicMap').ok('read', ['k'], [null]).ok('write', ['k', 'a'], [null]);
  for (let count = 0; count < 100; count++) script.ok('read', ['k'], ['a']);
  expect(slicesOf(script.finish().history).map(({ perSecond }) => perSecond.ok)).toEqual([2]);
});
