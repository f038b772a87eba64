import type { CaseResult } from '../../bench/run-cases.js';
import type { Comparison } from './against-etcd.js';

const area = { left: 60, right: 690, top: 40, bottom: 350 };
const callTicks = [100, 1_000, 10_000, 100_000];
const latencyTicksMs = [1, 10, 100, 1_000];

/** Plots the latency of puts against their throughput, as SVG. Both axes are logarithmic. */
export function plotLatency({ ours, etcd }: Comparison): string {
  const { left, right, top, bottom } = area;
  const grid = [
    ...callTicks.map((calls) => `M${xOf(calls)} ${top}V${bottom}`),
    ...latencyTicksMs.map((latencyMs) => `M${left} ${yOf(latencyMs)}H${right}`),
  ];
  const parts = [
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<path d="${grid.join('')}" stroke="#ddd"/>`,
    ...callTicks.map((calls) => text(xOf(calls), bottom + 18, calls.toLocaleString('en'))),
    ...latencyTicksMs.map((latencyMs) => text(left - 30, yOf(latencyMs) + 4, `${latencyMs} ms`)),
    text(
      (left + right) / 2,
      bottom + 40,
      'Durable puts a second. Each point says how many calls were in flight.',
    ),
    text((left + right) / 2, top - 18, 'Median (solid) and 99th percentile (dashed)'),
    curves('etcd', '#b45309', etcd.cases),
    curves('atomix-ts', '#1d4ed8', ours.cases),
  ];
  const frame = 'viewBox="0 0 720 400" font-family="sans-serif" font-size="12" text-anchor="middle"';
  return `<svg xmlns="http://www.w3.org/2000/svg" ${frame}>\n${parts.join('\n')}\n</svg>\n`;
}

function curves(name: string, colour: string, cases: readonly CaseResult[]): string {
  const puts = cases.filter((result) => /^put-\d+$/.test(result.name));
  const line = (figure: 'medianMs' | 'p99Ms', dashes: string): string => {
    const points = puts.map((put) => `${xOf(put.perSecond)},${yOf(put[figure])}`).join(' ');
    return `<polyline points="${points}" fill="none" stroke="${colour}" stroke-width="2" stroke-dasharray="${dashes}"/>`;
  };
  const marks = puts.map(({ name: caseName, perSecond, medianMs }) => {
    const [x, y] = [xOf(perSecond), yOf(medianMs)];
    return `<circle cx="${x}" cy="${y}" r="3"/>${text(x + 16, y + 14, caseName.slice('put-'.length))}`;
  });
  const last = puts.at(-1) as CaseResult;
  const label = text(xOf(last.perSecond), yOf(last.p99Ms) - 10, name);
  return `<g fill="${colour}">${line('medianMs', 'none')}${line('p99Ms', '5 4')}${marks.join('')}${label}</g>`;
}

function text(x: number, y: number, content: string): string {
  return `<text x="${x}" y="${y}">${content}</text>`;
}

function xOf(perSecond: number): number {
  return Math.round(area.left + (area.right - area.left) * logScaleFraction(perSecond, 100, 200_000));
}

function yOf(latencyMs: number): number {
  return Math.round(area.bottom - (area.bottom - area.top) * logScaleFraction(latencyMs, 0.5, 1_000));
}

function logScaleFraction(value: number, lowest: number, highest: number): number {
  return Math.log(value / lowest) / Math.log(highest / lowest);
}
