import { parseDuration } from '../../protocol/duration.js';
import { messageOf } from '../../protocol/errors.js';
import { Random } from '../../protocol/random.js';
import type { FaultSpec, RoundRecord } from '../../protocol/resources/experiment.js';
import type { Scene } from '../faults/scene.js';
import { decideRound, kindOf, type Round } from './round.js';
import type { Stage } from './stage.js';
import { isoTime, type Timeline } from './timeline.js';
import type { Experiment } from './workload-plan.js';

/** How long a node stays dead if its pod's deletion never comes. */
const podKillHoldMs = 60_000;

export interface NemesisOptions {
  readonly experiment: Experiment;
  readonly stage: Stage;
  readonly timeline: Timeline;
  /** Saves, and then announces these rounds. */
  readonly commit: (news: readonly RoundRecord[]) => Promise<void>;
}

/** Starts and ends an experiment's rounds. Each is recorded before it is injected, so none is repeated or orphaned. */
export class Nemesis {
  private readonly options: NemesisOptions;

  constructor(options: NemesisOptions) {
    this.options = options;
  }

  /** Starts at most one round, as the next must see what this one did. */
  async strike(endMs: number): Promise<void> {
    const { stage, timeline } = this.options;
    if (timeline.due(Date.now()).length === 0) return;
    await stage.strikes.take(async () => this.strikeIn(await stage.arena.look(), endMs));
  }

  private async strikeIn(scene: Scene, endMs: number): Promise<void> {
    const { experiment, timeline, commit } = this.options;
    const nowMs = Date.now();
    if (nowMs >= endMs) return;
    let isAnotherWaiting = false;
    for (const fault of timeline.due(nowMs)) {
      const [spec, slot] = [experiment.spec.faults[fault] as FaultSpec, timeline.slots[fault]];
      const place = { fault, round: (slot?.rounds ?? 0) + 1 };
      const durationMs = spec.podKill
        ? podKillHoldMs
        : Math.max(1, Math.min(parseDuration(spec.for), endMs - nowMs));
      const decision = decideRound(spec, {
        id: timeline.idOf(place),
        durationMs,
        allowQuorumLoss: experiment.spec.allowQuorumLoss,
        scene,
        random: new Random(new Random(new Random(experiment.seed).seed() + fault).seed() + place.round),
      });
      const start = { ...place, kind: kindOf(spec), startedAt: isoTime(nowMs) };
      if (decision.kind === 'skip') {
        const skipped = { ...start, description: start.kind, members: [], message: decision.why };
        return commit([timeline.open({ ...skipped, state: 'Skipped' }, nowMs)]);
      }
      // Grave faults keep their order, or frequent ones could hold a kill off for ever.
      const mustQueue = decision.kind === 'inject' && isAnotherWaiting && decision.grave;
      if (decision.kind === 'inject' && !mustQueue) {
        const { description, members, injector } = decision.round;
        const record = timeline.open(
          { ...start, description, members, injector, grave: decision.grave, state: 'Injecting' },
          nowMs,
        );
        return this.inject(record, decision.round, durationMs);
      }
      isAnotherWaiting = true;
      if (slot) slot.waitingFor = decision.kind === 'inject' ? 'a round that was due earlier' : decision.why;
    }
  }

  /** A round that an earlier pass recorded and never confirmed is given up. */
  async dropUnconfirmed(): Promise<void> {
    for (const record of this.options.timeline.inForce.filter(({ state }) => state === 'Injecting')) {
      await this.fail(record, 'The operator was interrupted before it could confirm the fault.');
    }
  }

  /** A killed pod cannot be brought back sooner. A target that is away now is asked again at the next pass. */
  async liftAll(): Promise<void> {
    const { stage, timeline } = this.options;
    const timed = timeline.inForce.filter(
      ({ endsAt }) => endsAt !== undefined && Date.parse(endsAt) > Date.now(),
    );
    if (timed.length === 0) return;
    const failures = await stage.arena.lift(timed.map((record) => timeline.idOf(record)));
    if (failures.size > 0) return;
    for (const record of timed) record.endsAt = isoTime(Date.now());
  }

  private async inject(record: RoundRecord, { placements }: Round, durationMs: number): Promise<void> {
    const { stage, timeline, commit } = this.options;
    await commit([]);
    try {
      await stage.arena.inject(placements);
      if (record.kind === 'podKill') await Promise.all(record.members.map((name) => stage.killPod(name)));
      else record.endsAt = isoTime(Date.now() + durationMs);
    } catch (error) {
      return this.fail(record, messageOf(error));
    }
    record.state = 'Active';
    const slot = timeline.slots[record.fault];
    if (slot) slot.injected++;
    await commit([record]);
  }

  private async fail(record: RoundRecord, message: string): Promise<void> {
    const { stage, timeline, commit } = this.options;
    await stage.arena.lift([timeline.idOf(record)]);
    Object.assign(record, {
      state: 'Failed',
      endsAt: isoTime(Date.now()),
      message,
    } satisfies Partial<RoundRecord>);
    await commit([record]);
  }
}
