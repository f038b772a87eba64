import { Counter, Gauge, type Registry } from 'prom-client';
import { parseDuration } from '../../protocol/checks.js';
import type { RoundRecord } from '../../protocol/resources/experiment.js';
import type { ExperimentResource } from './experiment-resource.js';

type Sample = readonly [labels: Record<string, string>, value: number];
type Read = (status: NonNullable<ExperimentResource['status']>) => Sample[];

/** The gauges are computed from the resources, so they survive an operator restart and vanish with an experiment. */
export class ChaosMetrics {
  private readonly rounds: Counter;

  constructor(registry: Registry, experiments: () => Iterable<ExperimentResource>) {
    const registers = [registry];
    this.rounds = new Counter({
      name: 'atomix_chaos_rounds_total',
      help: 'Rounds of faults, by how their injection went.',
      labelNames: ['kind', 'result'],
      registers,
    });
    const addGauge = (name: string, help: string, labelNames: string[], read: Read): void => {
      new Gauge({
        name: `atomix_chaos_${name}`,
        help,
        labelNames: ['namespace', 'experiment', ...labelNames],
        registers,
        collect(): void {
          this.reset();
          for (const { metadata, status } of experiments()) {
            const own = { namespace: metadata.namespace, experiment: metadata.name };
            for (const [labels, value] of status ? read(status) : []) this.set({ ...own, ...labels }, value);
          }
        },
      });
    };
    addGauge('faults_active', 'Rounds in force.', [], ({ timeline = [] }) => [
      [{}, timeline.filter(({ state }) => state === 'Active').length],
    ]);
    addGauge('verdict', '1 for the verdict of an experiment that has one.', ['verdict'], ({ verdict }) =>
      verdict ? [[{ verdict }, 1]] : [],
    );
    const outageHelp = 'The longest time for which a partition took no write.';
    addGauge('longest_outage_seconds', outageHelp, [], ({ longestOutage }) =>
      longestOutage ? [[{}, parseDuration(longestOutage) / 1_000]] : [],
    );
  }

  countRound({ kind, state }: RoundRecord): void {
    // A round that has ended is not counted, because the counter records only how each injection went.
    if (state !== 'Ended')
      this.rounds.inc({ kind, result: state === 'Active' ? 'injected' : state.toLowerCase() });
  }
}
