import { formatRoughDuration } from '../../base/duration.js';
import { groupBy } from '../../base/group-by.js';
import { type Finding, formatSeconds } from '../checkers/finding.js';
import { countCalls, type Judgement } from '../checkers/judge.js';
import type { History } from '../history/history.js';
import { chartOf } from './chart.js';
import { markup, Markup } from './markup.js';
import { latencyOf } from './series.js';

const style = new Markup(`
:root { color-scheme: light dark; --faint: #8884; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin-top: 2rem; }
.verdict { color: #fff; border-radius: 4px; padding: 0.1em 0.5em; }
.Passed { background: #227744; } .Failed { background: #bb2211; } .Inconclusive { background: #886600; }
dl { display: flex; flex-wrap: wrap; gap: 0.5rem 2.5rem; } dt { opacity: 0.7; } dd { margin: 0; font-weight: 600; }
pre { background: var(--faint); padding: 0.75rem; overflow-x: auto; font-size: 13px; }
.wide { overflow-x: auto; } svg { min-width: 800px; font-size: 12px; fill: currentColor; }
.heading { font-size: 15px; font-weight: 600; } .on-bar { fill: #fff; font-size: 11px; }
.line { fill: none; stroke-width: 1.4; } .rule { stroke: var(--faint); } .area { shape-rendering: crispEdges; }
.shade { fill: #c2571a; opacity: 0.13; } .change { stroke: currentColor; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 0.2rem 1.5rem 0.2rem 0; border-bottom: 1px solid var(--faint); }
`);

/** Renders the report as one HTML page, which runs no script and loads no other file. */
export function renderReport(history: History, judgement: Judgement): string {
  const { name } = history.run;
  const { verdict, findings, message } = judgement;
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${name}: ${verdict}</title>
<style>${style}</style>
<h1>${name} <span class="verdict ${verdict}">${verdict}</span></h1>
<p>${message}</p>
${summaryList(history, judgement)}
${findings.length > 0 ? markup`<h2>Findings</h2>${findings.map(findingSection)}` : []}
<div class="wide">${chartOf(history)}</div>
<p>The plots are shaded while a fault is active, and a mark at the top of a plot is a change of leader. They leave out the final reads that check the data.</p>
<h2>Calls</h2>
${callTable(history)}
<h2>Faults</h2>
${faultTable(history)}
</html>
`.text;
}

function summaryList({ run, durationMs }: History, { calls, longestOutageMs }: Judgement): Markup {
  const items = {
    Started: run.startedAt.replace('T', ' ').replace(/(\.\d+)?Z$/, ' UTC'),
    Length: formatRoughDuration(durationMs),
    Seed: String(run.seed),
    'Calls ok': String(calls.ok),
    Failed: String(calls.failed),
    Unknown: String(calls.unknown),
    'Longest outage': formatRoughDuration(longestOutageMs),
  };
  return markup`<dl>${Object.entries(items).map(([term, text]) => markup`<div><dt>${term}</dt><dd>${text}</dd></div>`)}</dl>`;
}

function findingSection({ reason, message, proof }: Finding): Markup {
  const lines = proof.length > 0 ? markup`<pre>${proof.join('\n')}</pre>` : [];
  return markup`<p><b>${reason}.</b> ${message}</p>${lines}`;
}

function callTable({ primitives }: History): Markup {
  const rows = [...groupBy(primitives.values(), ({ kind }) => kind)].map(([kind, ofKind]) => {
    const calls = ofKind.flatMap((primitive) => primitive.calls);
    const { ok, failed, unknown } = countCalls(calls);
    const latency = latencyOf(calls);
    const times = [latency?.medianMs, latency?.p99Ms, latency?.maxMs].map((ms) =>
      ms ? `${ms.toFixed(1)} ms` : '',
    );
    return [kind, ok, failed, unknown, ...times];
  });
  return table(['Kind', 'Ok', 'Failed', 'Unknown', 'Median', '99th percentile', 'Slowest'], rows);
}

function faultTable({ faults }: History): Markup {
  const spans = [...faults.values()].sort((a, b) => a.startMs - b.startMs);
  const rows = spans.map(({ description, startMs, endMs }) => [
    formatSeconds(startMs),
    endMs === Infinity ? 'to the end' : formatRoughDuration(endMs - startMs),
    description,
  ]);
  return rows.length === 0 ? markup`<p>There were none.</p>` : table(['Began', 'Lasted', 'Fault'], rows);
}

function table(headings: readonly string[], rows: readonly (string | number)[][]): Markup {
  const head = headings.map((heading) => markup`<th>${heading}</th>`);
  const body = rows.map((row) => markup`<tr>${row.map((cell) => markup`<td>${cell}</td>`)}</tr>\n`);
  return markup`<div class="wide"><table><tr>${head}</tr>\n${body}</table></div>`;
}
