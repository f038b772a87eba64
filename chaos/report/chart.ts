// One SVG with four panels on one time axis: faults, leaders, latency and throughput.
import { formatDuration, formatRoughDuration } from '../../base/duration.js';
import { groupBy } from '../../base/group-by.js';
import type { FaultSpan, History } from '../history/history.js';
import { markup, type Markup } from './markup.js';
import { type Latency, type Slice, slicesOf } from './series.js';

/** The x coordinates of the plots' edges, and the width of the whole SVG. */
const [left, right, width] = [120, 1_080, 1_100];
const rowHeight = 20;
const plotHeight = 170;
const headingHeight = 44;
/** An SVG cannot measure its text, so labels are fitted with this generous estimate. */
const characterWidth = 7;
const legendLineHeight = 18;
const legendGap = 24;
const nodeColours = ['#4477aa', '#228833', '#aa3377', '#997700', '#117788', '#bb5522', '#666666'];
const tickChoicesMs = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1_800, 3_600, 7_200].map(
  (seconds) => seconds * 1_000,
);

/** Each entry starts with a name and a colour. The legend ignores what follows them. */
type Legend = readonly (readonly [name: string, colour: string, ...unknown[]])[];
type Bar = Omit<FaultSpan, 'isMild'> & { colour: string; label: string };

/** Each `draw` method adds one panel below the panels drawn before it. */
class Chart {
  private readonly shapes: Markup[] = [];
  private top = 0;
  private readonly history: History;
  private readonly durationMs: number;
  private readonly shortName: (node: string) => string;

  constructor(history: History) {
    this.history = history;
    this.durationMs = Math.max(1_000, history.durationMs);
    this.shortName = shortNamesOf(history.leaders.map(({ node }) => node));
  }

  get svg(): Markup {
    const label = 'Faults, leaders, latency and throughput over time';
    return markup`<svg viewBox="0 0 ${width} ${this.top + 8}" role="img" aria-label="${label}">${this.shapes}</svg>`;
  }

  drawFaults(): void {
    this.drawHeading('Faults', []);
    const { faults } = this.history;
    // The first word of a fault's description is its kind.
    const byKind = groupBy(faults.values(), ({ description }) => description.split(/[ :]/)[0] ?? '');
    if (byKind.size === 0) this.drawRow('none', []);
    for (const [kind, spans] of byKind) {
      const labelOf = ({ description }: FaultSpan): string =>
        description
          .slice(kind.length)
          .replace(/^:? ?(of )?/, '')
          .replace(/[\w.-]+/g, (word) => this.shortName(word));
      const bars = spans.map((span) => ({ ...span, colour: '#c2571a', label: labelOf(span) }));
      this.drawRow(kind, bars);
    }
  }

  drawLeaders(): void {
    const { leaders } = this.history;
    const nodes = [...new Set(leaders.map(({ node }) => node))].sort();
    const colourOf = (node: string): string => nodeColours[nodes.indexOf(node) % nodeColours.length] ?? '';
    const { shortName } = this;
    const legend: Legend = nodes
      .slice(0, nodeColours.length)
      .map((node) => [shortName(node), colourOf(node)]);
    this.drawHeading('Leaders', legend);
    const inOrder = leaders.toSorted((a, b) => a.partition - b.partition);
    for (const [partition, terms] of groupBy(inOrder, (leader) => leader.partition)) {
      const bars = terms.map(({ node, term, timeMs }, position) => ({
        startMs: timeMs,
        endMs: terms[position + 1]?.timeMs ?? Infinity,
        description: `${node}, term ${term}`,
        label: shortName(node),
        colour: colourOf(node),
      }));
      this.drawRow(`partition ${partition}`, bars);
    }
  }

  drawLatency(slices: readonly Slice[]): void {
    const lines = [
      ['slowest', '#cc3311', 'maxMs'],
      ['99th percentile', '#ee9922', 'p99Ms'],
      ['median', '#0077bb', 'medianMs'],
    ] as const;
    this.drawHeading('Latency of successful calls', lines);
    const slowestMs = Math.max(10, ...slices.map(({ latency }) => latency?.maxMs ?? 0));
    const decades = Math.ceil(Math.log10(slowestMs));
    this.beginPlot(Array.from({ length: decades + 1 }, (_, decade) => formatDuration(10 ** decade)));
    for (const [, colour, figure] of lines) {
      const yOf = (latency: Latency): number => this.y(Math.log10(Math.max(1, latency[figure])) / decades);
      const steps = slices.flatMap(({ startMs, endMs, latency }, position) => {
        const pathCommand = slices[position - 1]?.latency ? 'L' : 'M';
        return latency ? markup`${pathCommand}${this.x(startMs)} ${yOf(latency)}H${this.x(endMs)}` : [];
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
    this.drawHeading('Calls per second', layers);
    const totals = slices.map(({ perSecond: { ok, failed, unknown } }) => ok + failed + unknown);
    const busiest = Math.max(4, ...totals);
    const unit = 10 ** Math.floor(Math.log10(busiest / 4));
    const step = unit * Math.ceil(busiest / 4 / unit);
    this.beginPlot([0, 1, 2, 3, 4].map((count) => String(count * step)));
    for (const { startMs, endMs, perSecond } of slices) {
      let below = 0;
      for (const [outcome, colour] of layers.filter(([name]) => perSecond[name] > 0)) {
        const base = this.y(below / (4 * step));
        below += perSecond[outcome];
        const peak = this.y(below / (4 * step));
        const path = markup`M${this.x(startMs)} ${base}V${peak}H${this.x(endMs)}V${base}Z`;
        this.shapes.push(markup`<path d="${path}" fill="${colour}" class="area"/>`);
      }
    }
    this.endPlot();
  }

  /** Draws a panel's title, and its legend beside it. A legend that does not fit goes on in further lines. */
  private drawHeading(title: string, legend: Legend): void {
    const baseline = (): number => this.top + headingHeight - 14;
    this.shapes.push(markup`<text x="${left}" y="${baseline()}" class="heading">${title}</text>`);
    const legendLeft = left + title.length * characterWidth * 1.3 + legendGap;
    let x = legendLeft;
    for (const [name, colour] of legend) {
      const label = shortened(name, right - legendLeft - legendGap);
      const keyWidth = label.length * characterWidth + legendGap;
      if (x + keyWidth > right) {
        x = legendLeft;
        this.top += legendLineHeight;
      }
      const swatch = markup`<tspan fill="${colour}">■</tspan>`;
      this.shapes.push(markup`<text x="${x}" y="${baseline()}">${swatch} ${label}</text>`);
      x += keyWidth;
    }
    this.top += headingHeight;
  }

  private drawRow(name: string, bars: readonly Bar[]): void {
    const { top } = this;
    const title = shortened(name, left - 8);
    this.shapes.push(markup`<text x="${left - 8}" y="${top + 13}" text-anchor="end">${title}</text>`);
    for (const { startMs, endMs, colour, label, description } of bars) {
      const x = this.x(startMs);
      const barWidth = Math.max(1.5, this.x(endMs) - x);
      const shown = shortened(label, barWidth - 6);
      const text = shown ? markup`<text x="${x + 4}" y="${top + 13}" class="on-bar">${shown}</text>` : [];
      const bar = markup`<rect x="${x}" y="${top}" width="${barWidth}" height="${rowHeight - 3}" fill="${colour}"/>`;
      const tooltip = markup`<title>${description}, from ${formatRoughDuration(startMs)}</title>`;
      this.shapes.push(markup`<g>${tooltip}${bar}${text}</g>`);
    }
    this.top += rowHeight;
  }

  /** Draws a plot's background: shade during faults, a mark at each change of leader, and a grid line for each label. */
  private beginPlot(labels: readonly string[]): void {
    const { top, history } = this;
    const shades = [...history.faults.values()].map(
      ({ startMs, endMs }) =>
        markup`M${this.x(startMs)} ${top}H${this.x(endMs)}v${plotHeight}H${this.x(startMs)}Z`,
    );
    const changes = [...groupBy(history.leaders, ({ partition }) => partition).values()]
      // A partition's first leader is not a change.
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
      const [x, y] = [this.x(timeMs), this.top + 16];
      this.shapes.push(markup`<text x="${x}" y="${y}" text-anchor="middle">${formatDuration(timeMs)}</text>`);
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

/**
 * Cuts text to a width: before an aside such as ", the leader of partition 2", or else with an ellipsis. Returns nothing
 * if too little would be left to read.
 */
function shortened(text: string, maxWidth: number): string {
  const maxLength = Math.floor(maxWidth / characterWidth);
  if (text.length <= maxLength) return text;
  const [firstClause = ''] = text.split(', the ');
  if (firstClause.length <= maxLength) return firstClause;
  return maxLength < 8 ? '' : `${text.slice(0, maxLength - 1).trimEnd()}…`;
}

/** Nodes are named after their cluster, with a number. A long cluster name would hide the number, so it is left out. */
function shortNamesOf(nodes: readonly string[]): (node: string) => string {
  const prefixes = new Set(nodes.map((node) => node.replace(/\d+$/, '')));
  const [prefix = ''] = prefixes;
  const isShortened = prefixes.size === 1 && prefix.length > 12;
  return (node) => (isShortened && node.startsWith(prefix) ? `node ${node.slice(prefix.length)}` : node);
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
