import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Mutex } from '../../base/mutex.js';
import { invalid } from '../../protocol/checks.js';
import { type FaultEffect, isCrash } from '../../protocol/faults.js';
import type { Fault, FaultChange, FaultList } from '../../protocol/messages.js';
import type { Disk } from '../storage/disk.js';
import { destroyData } from './destroy-data.js';
import { FaultBook } from './fault-book.js';
import type { KernelInjector } from './kernel-injector.js';
import type { StressWorkers } from './stress.js';
import type { SupervisedNode } from './supervised-node.js';

/** How often to reconcile after a failure, or while a kernel fault has to track its peers' IP addresses. */
const reviewEveryMs = 1_000;

export interface SupervisorParts {
  readonly disk: Disk;
  readonly node: SupervisedNode;
  readonly stress: StressWorkers;
  readonly kernel: KernelInjector | null;
  readonly log: Log;
}

interface Problems {
  /** A failure to control the node's process or the stress workers. */
  readonly own: Error | null;
  readonly kernel: Error | null;
}

/** Keeps a node in the state that its active faults require, and heals each fault at its deadline. */
export class Supervisor {
  private book = new FaultBook();
  private loggedIds = new Set<string>();
  private hasStarted = false;
  private isStopped = false;
  private timer: NodeJS.Timeout | undefined;
  private loggedProblem: string | undefined;
  private readonly turns = new Mutex();
  private readonly parts: SupervisorParts;

  constructor(parts: SupervisorParts) {
    this.parts = parts;
  }

  /** Applies the stored faults and starts the node. `isHeldBack` is true if a fault keeps the node from listening. */
  start(): Promise<{ isHeldBack: boolean }> {
    return this.turns.take(async () => {
      this.book = await FaultBook.load(this.parts.disk).catch((error: unknown) => {
        this.parts.log.warn({ error: messageOf(error) }, 'ignoring the stored faults');
        return new FaultBook();
      });
      await this.review();
      return { isHeldBack: !this.hasStarted || has(this.book.inForce(), 'pause') };
    });
  }

  list(): FaultList {
    return { faults: this.book.inForce(), hasKernelInjector: this.parts.kernel !== null };
  }

  async change(change: FaultChange, isAbandoned: () => boolean): Promise<FaultList> {
    if (change.inject.some((fault) => fault.byKernel) && this.parts.kernel === null) {
      throw invalid('this node has no kernel injector. Set spec.chaos.kernel on its AtomixCluster.');
    }
    if (change.lift.length > 0) await this.turns.take(() => this.lift(change.lift));
    // Skip the injection if the caller has cancelled. That caller goes on to heal the fault, and may already have.
    if (change.inject.length > 0)
      await this.turns.take(async () => isAbandoned() || this.inject(change.inject));
    return this.list();
  }

  stop(): Promise<void> {
    return this.turns.take(async () => {
      this.isStopped = true;
      clearTimeout(this.timer);
      await Promise.all([this.parts.node.end('SIGTERM'), this.parts.stress.match([])]);
    });
  }

  private async inject(faults: Fault[]): Promise<void> {
    const before = this.book;
    const after = before.changed({ inject: faults, lift: [] });
    await after.save(this.parts.disk);
    this.book = after;
    const destructive = faults.filter((fault) => before.isNewlyDestructive(fault));
    let problem = await failureOf(this.crashAndDestroy(destructive));
    if (problem === null) {
      const isKernelNeeded = faults.some((fault) => fault.byKernel);
      const { own, kernel } = await this.enforce();
      problem = own ?? (isKernelNeeded ? kernel : null);
    }
    if (problem === null) return;
    await this.replace(after.revertedTo(before));
    throw problem;
  }

  /** Runs only on injection and after the fault's id is saved, so that no restart or renewal destroys data again. */
  private async crashAndDestroy(faults: readonly Fault[]): Promise<void> {
    const { node, disk, log } = this.parts;
    // A stopped supervisor is about to refuse the injection, so it must leave the data alone.
    if (this.isStopped) return;
    for (const fault of faults) {
      await node.end('SIGKILL');
      await destroyData(disk, fault);
      log.warn({ fault: fault.id, effect: fault.effect?.$case }, 'a fault has destroyed data');
    }
  }

  private async lift(paths: string[]): Promise<void> {
    const { own, kernel } = await this.replace(this.book.changed({ inject: [], lift: paths }));
    const problem = own ?? (this.parts.kernel?.hasRules ? kernel : null);
    if (problem) throw problem;
  }

  /** Applies the new faults before saving them, so that a full or slow disk cannot prevent a heal. */
  private async replace(book: FaultBook): Promise<Problems> {
    this.book = book;
    const problems = await this.review();
    await book.save(this.parts.disk);
    return problems;
  }

  private async review(): Promise<Problems> {
    const problems = await this.enforce();
    const error = (problems.own ?? problems.kernel)?.message;
    if (error && error !== this.loggedProblem)
      this.parts.log.warn({ error }, 'cannot apply the faults, and will try again');
    this.loggedProblem = error;
    return problems;
  }

  /** Applies the active faults, and schedules the next reconcile. A failure in one injector does not block the rest. */
  private async enforce(): Promise<Problems> {
    if (this.isStopped) return { own: new Error('the node is stopping'), kernel: null };
    const faults = this.book.inForce();
    const beganAtMs = performance.now();
    this.logChanges(faults);
    const ofKernel = faults.filter((fault) => fault.byKernel);
    const kernelWork = failureOf(this.parts.kernel?.match(ofKernel));
    // In a new pod the node starts only once the kernel's rules are in place, so that no message crosses a cut link.
    const mayRun = this.hasStarted || ofKernel.length === 0 || (await kernelWork) === null;
    const [node, stress, kernel] = await Promise.all([
      failureOf(this.matchNode(faults, mayRun)),
      failureOf(this.parts.stress.match(faults)),
      kernelWork,
    ]);

    const needsReview = ofKernel.length > 0 || (node ?? stress ?? kernel) !== null;
    const waitMs = Math.min(
      needsReview ? reviewEveryMs : Infinity,
      ...faults.map((fault) => fault.remainingMs),
    );
    clearTimeout(this.timer);
    if (waitMs !== Infinity) {
      const leftMs = Math.max(1, waitMs - (performance.now() - beganAtMs));
      this.timer = setTimeout(() => void this.turns.take(() => this.review()), leftMs);
    }
    return { own: node ?? stress, kernel };
  }

  private async matchNode(faults: Fault[], mayRun: boolean): Promise<void> {
    const { node } = this.parts;
    const isPaused = has(faults, 'pause');
    const isCrashed = faults.some(isCrash);
    if (isCrashed) await node.end('SIGKILL');
    else if (mayRun && isPaused) node.run({ isPaused });
    const instructed = node.instruct(faults.flatMap(transportPartOf));
    if (mayRun && !isCrashed) {
      node.run({ isPaused });
      this.hasStarted = true;
    }
    await instructed;
  }

  private logChanges(faults: readonly Fault[]): void {
    const { log } = this.parts;
    for (const { id, effect, remainingMs, byKernel } of faults) {
      if (this.loggedIds.delete(id)) continue;
      log.warn({ fault: id, effect: effect?.$case, remainingMs, byKernel }, 'a fault begins');
    }
    for (const id of this.loggedIds) log.info({ fault: id }, 'a fault has ended');
    this.loggedIds = new Set(faults.map(({ id }) => id));
  }
}

/**
 * Returns the part of a fault that the node's process applies. The kernel's rules follow a peer to a new pod only as
 * fast as DNS does, so for a kernel cut the node also drops incoming messages that get past the rules.
 */
function transportPartOf(fault: Fault): Fault[] {
  if (!fault.byKernel) return [fault];
  return fault.effect?.$case === 'cut' ? [{ ...fault, toPeers: [] }] : [];
}

function has(faults: readonly Fault[], kind: FaultEffect['$case']): boolean {
  return faults.some(({ effect }) => effect?.$case === kind);
}

async function failureOf(work: Promise<void> | undefined): Promise<Error | null> {
  try {
    await work;
    return null;
  } catch (error) {
    return error instanceof Error ? error : new Error(messageOf(error));
  }
}
