// One SVG with four panels on one time axis: faults, leaders, latency and throughput.
import { formatDuration } from '../../base/duration.js';
import { groupBy } from '../../base/group-by.js';
import type { FaultSpan, History } from '../history/history.js';
import { markup, type Markup } from './markup.js';
import { type Latency, type Slice, slicesOf } from './series.js';

const [left, right, width] = [96, 1_080, 1_100];
const laneHeight = 20;
const plotHeight = 170;
const headingHeight = 44;
const characterWidth = 6.4;
const nodeColours = ['#4477aa', '#228833', '#aa3377', '#997700', '#117788', '#bb5522', '#666666'];
const tickChoicesMs = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1_800, 3_600, 7_200].map(
  (seconds) => seconds * 1_000,
);

/** Draws from the top down. */
class Chart {
  private readonly shapes: Markup[] = [];
  private top = 0;
  private readonly history: History;
  private readonly durationMs: number;

  constructor(history: History) {
    this.history = history;
    this.durationMs = Math.max(1_000, history.durationMs);
  }

  get svg(): Markup {
    const label = 'Faults, leaders, latency and throughput over time';
    return markup`<svg viewBox="0 0 ${width} ${this.top + 8}" role="img" aria-label="${label}">${this.shapes}</svg>`;
  }

  drawFaults(): void {
    this.heading('Faults', []);
    const byKind = groupBy(
      this.history.faults.values(),
      ({ description }) => description.split(/[ :]/)[0] ?? '',
    );
    if (byKind.size === 0) this.lane('none', []);
    for (const [kind, spans] of byKind) {
      this.lane(
        kind,
        spans.map((span) => ({ ...span, colour: '#c2571a', label: span.description.slice(kind.length + 1) })),
      );
    }
  }

  drawLeaders(): void {
    const { leaders } = this.history;
    const nodes = [...new Set(leaders.map(({ node }) => node))].sort();
    const colourOf = (node: string): string => nodeColours[nodes.indexOf(node) % nodeColours.length] ?? '';
    this.heading(
      'Leaders',
      nodes.slice(0, nodeColours.length).map((node) => [node, colourOf(node)]),
    );
    const inOrder = leaders.toSorted((a, b) => a.partition - b.partition);
    for (const [partition, terms] of groupBy(inOrder, (leader) => leader.partition)) {
      const bars = terms.map(({ node, term, timeMs }, position) => ({
        startMs: timeMs,
        endMs: terms[position + 1]?.timeMs ?? Infinity,
        description: `${node}, term ${term}`,
        label: node,
        colour: colourOf(node),
      }));
      this.lane(`partition ${partition}`, bars);
    }
  }

  drawLatency(slices: readonly Slice[]): void {
    const lines = [
      ['slowest', '#cc3311', 'maxMs'],
      ['99th percentile', '#ee9922', 'p99Ms'],
      ['median', '#0077bb', 'medianMs'],
    ] as const;
    this.heading(
      'Latency of successful calls',
      lines.map(([name, colour]) => [name, colour]),
    );
    const slowestMs = Math.max(10, ...slices.map(({ latency }) => latency?.maxMs ?? 0));
    const decades = Math.ceil(Math.log10(slowestMs));
    this.plot(Array.from({ length: decades + 1 }, (_, decade) => formatDuration(10 ** decade)));
    for (const [, colour, figure] of lines) {
      const yOf = (latency: Latency): number => this.y(Math.log10(Math.max(1, latency[figure])) / decades);
      const steps = slices.flatMap(({ startMs, endMs, latency }, position) => {
        const pen = slices[position - 1]?.latency ? 'L' : 'M';
        return latency ? markup`${pen}${this.x(startMs)} ${yOf(latency)}H${this.x(endMs)}` : [];
      });
      this.shapes.push(markup`<path d="${steps}" stroke="${colour}" class="line"/>`);
    }
    this.endPlot();
  }

  drawThroughput(slices: readonly Slice[]): void {
    const layers = [
      ['ok', '#44aa77'],
      ['failed', '#cc3311'],
      ['unknown', '#8866cc'],
    ] as const;
    this.heading('Calls a second', layers);
    const busiest = Math.max(
      4,
      ...slices.map(({ perSecond: { ok, failed, unknown } }) => ok + failed + unknown),
    );
    const unit = 10 ** Math.floor(Math.log10(busiest / 4));
    const step = unit * Math.ceil(busiest / 4 / unit);
    this.plot([0, 1, 2, 3, 4].map((count) => String(count * step)));
    for (const { startMs, endMs, perSecond } of slices) {
      let below = 0;
      for (const [outcome, colour] of layers.filter(([name]) => perSecond[name] > 0)) {
        const [base, peak] = [below, (below += perSecond[outcome])].map((rate) => this.y(rate / (4 * step)));
        const path = markup`M${this.x(startMs)} ${base ?? 0}V${peak ?? 0}H${this.x(endMs)}V${base ?? 0}Z`;
        this.shapes.push(markup`<path d="${path}" fill="${colour}" class="area"/>`);
      }
    }
    this.endPlot();
  }

  private heading(title: string, legend: readonly (readonly [string, string])[]): void {
    const y = this.top + headingHeight - 14;
    const keys = legend.map(([name, colour]) => markup`<tspan dx="16" fill="${colour}">■</tspan> ${name}`);
    this.shapes.push(
      markup`<text x="${left}" y="${y}"><tspan class="heading">${title}</tspan>${keys}</text>`,
    );
    this.top += headingHeight;
  }

  private lane(
    name: string,
    bars: readonly (Omit<FaultSpan, 'isMild'> & { colour: string; label: string })[],
  ): void {
    const { top } = this;
    this.shapes.push(markup`<text x="${left - 8}" y="${top + 13}" text-anchor="end">${name}</text>`);
    for (const { startMs, endMs, colour, label, description } of bars) {
      const x = this.x(startMs);
      const barWidth = Math.max(1.5, this.x(endMs) - x);
      const fits = label.length * characterWidth < barWidth - 6;
      const text = fits ? markup`<text x="${x + 4}" y="${top + 13}" class="on-bar">${label}</text>` : [];
      const bar = markup`<rect x="${x}" y="${top}" width="${barWidth}" height="${laneHeight - 3}" fill="${colour}"/>`;
      this.shapes.push(
        markup`<g><title>${description}, from ${formatDuration(startMs)}</title>${bar}${text}</g>`,
      );
    }
    this.top += laneHeight;
  }

  /** The ground of a plot: the faults as shade, the changes of leader as dashes, and a rule for each label. */
  private plot(labels: readonly string[]): void {
    const { top, history } = this;
    const shades = [...history.faults.values()].map(
      ({ startMs, endMs }) =>
        markup`M${this.x(startMs)} ${top}H${this.x(endMs)}v${plotHeight}H${this.x(startMs)}Z`,
    );
    const changes = [...groupBy(history.leaders, ({ partition }) => partition).values()]
      .flatMap((terms) => terms.slice(1))
      .map(({ timeMs }) => markup`M${this.x(timeMs)} ${top}v12`);
    this.shapes.push(markup`<path d="${shades}" class="shade"/><path d="${changes}" class="change"/>`);
    for (const [position, label] of labels.entries()) {
      const y = this.y(position / (labels.length - 1));
      this.shapes.push(markup`<path d="M${left} ${y}H${right}" class="rule"/>`);
      this.shapes.push(markup`<text x="${left - 8}" y="${y + 4}" text-anchor="end">${label}</text>`);
    }
  }

  private endPlot(): void {
    this.top += plotHeight;
    const tickMs = tickChoicesMs.find((choiceMs) => this.durationMs / choiceMs <= 12) ?? this.durationMs / 4;
    for (let timeMs = 0; timeMs <= this.durationMs; timeMs += tickMs) {
      const label = formatDuration(timeMs);
      this.shapes.push(
        markup`<text x="${this.x(timeMs)}" y="${this.top + 16}" text-anchor="middle">${label}</text>`,
      );
    }
    this.top += 20;
  }

  private x(timeMs: number): number {
    return left + (right - left) * Math.min(1, timeMs / this.durationMs);
  }

  private y(share: number): number {
    return this.top + plotHeight * (1 - share);
  }
}

export function chartOf(history: History): Markup {
  const chart = new Chart(history);
  const slices = slicesOf(history);
  chart.drawFaults();
  chart.drawLeaders();
  chart.drawLatency(slices);
  chart.drawThroughput(slices);
  return chart.svg;
}
