import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { Mutex } from '../../base/mutex.js';
import { invalid } from '../../protocol/checks.js';
import { type FaultEffect, isCrash } from '../../protocol/faults.js';
import type { Fault, FaultChange, FaultList } from '../../protocol/messages.js';
import type { Disk } from '../storage/disk.js';
import { destroyData } from './destroy-data.js';
import { ActiveFaults } from './active-faults.js';
import type { KernelInjector } from './kernel-injector.js';
import type { StressWorkers } from './stress.js';
import type { SupervisedNode } from './supervised-node.js';

/** How often to reconcile after a failure, or while a kernel fault has to track its peers' IP addresses. */
const reconcileIntervalMs = 1_000;

export interface SupervisorParts {
  readonly disk: Disk;
  readonly node: SupervisedNode;
  readonly stress: StressWorkers;
  /** Applies the faults that have `byKernel` set, as nftables rules. Null unless `spec.chaos.kernel` is set. */
  readonly kernel: KernelInjector | null;
  readonly logger: Logger;
}

interface ReconcileErrors {
  /** A failure to control the node's process or the stress workers. */
  readonly local: Error | null;
  readonly kernel: Error | null;
}

/** Keeps a node in the state that its active faults require, and heals each fault at its deadline. */
export class Supervisor {
  private activeFaults = new ActiveFaults();
  private loggedIds = new Set<string>();
  private hasStarted = false;
  private isStopped = false;
  private timer: NodeJS.Timeout | undefined;
  private lastLoggedError: string | undefined;
  private readonly mutex = new Mutex();
  private readonly parts: SupervisorParts;

  constructor(parts: SupervisorParts) {
    this.parts = parts;
  }

  /** Applies the stored faults and starts the node. `isHeldBack` is true if a fault keeps the node from listening. */
  start(): Promise<{ isHeldBack: boolean }> {
    return this.mutex.runExclusive(async () => {
      this.activeFaults = await ActiveFaults.load(this.parts.disk).catch((error: unknown) => {
        this.parts.logger.warn({ error: messageOf(error) }, 'ignoring the stored faults');
        return new ActiveFaults();
      });
      await this.reconcile();
      return { isHeldBack: !this.hasStarted || hasEffect(this.activeFaults.list(), 'pause') };
    });
  }

  list(): FaultList {
    return { faults: this.activeFaults.list(), hasKernelInjector: this.parts.kernel !== null };
  }

  async change(change: FaultChange, isCancelled: () => boolean): Promise<FaultList> {
    if (change.inject.some((fault) => fault.byKernel) && this.parts.kernel === null) {
      throw invalid('this node has no kernel injector. Set spec.chaos.kernel on its AtomixCluster.');
    }
    // `lift` lists the faults to heal.
    if (change.lift.length > 0) await this.mutex.runExclusive(() => this.heal(change.lift));
    // Skip the injection if the caller has cancelled. That caller goes on to heal the fault, and may already have.
    if (change.inject.length > 0)
      await this.mutex.runExclusive(async () => isCancelled() || this.inject(change.inject));
    return this.list();
  }

  stop(): Promise<void> {
    return this.mutex.runExclusive(async () => {
      this.isStopped = true;
      clearTimeout(this.timer);
      await Promise.all([this.parts.node.kill('SIGTERM'), this.parts.stress.reconcile([])]);
    });
  }

  private async inject(faults: Fault[]): Promise<void> {
    const before = this.activeFaults;
    const after = before.withChange({ inject: faults, lift: [] });
    await after.save(this.parts.disk);
    this.activeFaults = after;
    const destructive = faults.filter((fault) => before.isNewlyDestructive(fault));
    let problem = await failureOf(this.crashAndDestroy(destructive));
    if (problem === null) {
      const isKernelNeeded = faults.some((fault) => fault.byKernel);
      const { local, kernel } = await this.applyFaults();
      problem = local ?? (isKernelNeeded ? kernel : null);
    }
    if (problem === null) return;
    await this.replaceFaults(after.revertedTo(before));
    throw problem;
  }

  /** Runs only on injection and after the fault's id is saved, so that no restart or renewal destroys data again. */
  private async crashAndDestroy(faults: readonly Fault[]): Promise<void> {
    const { node, disk, logger } = this.parts;
    // A stopped supervisor is about to refuse the injection, so it must leave the data alone.
    if (this.isStopped) return;
    for (const fault of faults) {
      await node.kill('SIGKILL');
      await destroyData(disk, fault);
      logger.warn({ fault: fault.id, effect: fault.effect?.$case }, 'a fault has destroyed data');
    }
  }

  private async heal(paths: string[]): Promise<void> {
    const remaining = this.activeFaults.withChange({ inject: [], lift: paths });
    const { local, kernel } = await this.replaceFaults(remaining);
    // A kernel error fails the heal only if the kernel is known to have rules, which may then stay in place.
    const problem = local ?? (this.parts.kernel?.hasRules ? kernel : null);
    if (problem) throw problem;
  }

  /** Applies the new faults before saving them, so that a full or slow disk cannot prevent a heal. */
  private async replaceFaults(activeFaults: ActiveFaults): Promise<ReconcileErrors> {
    this.activeFaults = activeFaults;
    const errors = await this.reconcile();
    await activeFaults.save(this.parts.disk);
    return errors;
  }

  private async reconcile(): Promise<ReconcileErrors> {
    const errors = await this.applyFaults();
    const error = (errors.local ?? errors.kernel)?.message;
    if (error && error !== this.lastLoggedError)
      this.parts.logger.warn({ error }, 'cannot apply the faults, and will try again');
    this.lastLoggedError = error;
    return errors;
  }

  /** Applies the active faults, and schedules the next reconcile. A failure in one injector does not block the rest. */
  private async applyFaults(): Promise<ReconcileErrors> {
    if (this.isStopped) return { local: new Error('the node is stopping'), kernel: null };
    const faults = this.activeFaults.list();
    const beganAtMs = performance.now();
    this.logChanges(faults);
    const kernelFaults = faults.filter((fault) => fault.byKernel);
    const kernelWork = failureOf(this.parts.kernel?.reconcile(kernelFaults));
    // In a new pod the node starts only once the kernel's rules are in place, so that no message crosses a cut link.
    const mayRun = this.hasStarted || kernelFaults.length === 0 || (await kernelWork) === null;
    const [node, stress, kernel] = await Promise.all([
      failureOf(this.reconcileNode(faults, mayRun)),
      failureOf(this.parts.stress.reconcile(faults)),
      kernelWork,
    ]);

    const shouldRequeue = kernelFaults.length > 0 || (node ?? stress ?? kernel) !== null;
    const nextDeadlineMs = Math.min(...faults.map((fault) => fault.remainingMs));
    const waitMs = shouldRequeue ? Math.min(reconcileIntervalMs, nextDeadlineMs) : nextDeadlineMs;
    clearTimeout(this.timer);
    if (waitMs !== Infinity) {
      const leftMs = Math.max(1, waitMs - (performance.now() - beganAtMs));
      this.timer = setTimeout(() => void this.mutex.runExclusive(() => this.reconcile()), leftMs);
    }
    return { local: node ?? stress, kernel };
  }

  private async reconcileNode(faults: Fault[], mayRun: boolean): Promise<void> {
    const { node } = this.parts;
    const isPaused = hasEffect(faults, 'pause');
    const isCrashed = faults.some(isCrash);
    // The order matters. A pause comes before `setFaults`, which would otherwise wait for the paused node to confirm. A
    // start or a resume comes after it, so that the node goes on with the new faults.
    if (isCrashed) await node.kill('SIGKILL');
    else if (mayRun && isPaused) node.ensureRunning({ isPaused });
    const confirmed = node.setFaults(faults.flatMap(inProcessPartOf));
    if (mayRun && !isCrashed) {
      node.ensureRunning({ isPaused });
      this.hasStarted = true;
    }
    await confirmed;
  }

  private logChanges(faults: readonly Fault[]): void {
    const { logger } = this.parts;
    for (const { id, effect, remainingMs, byKernel } of faults) {
      if (this.loggedIds.delete(id)) continue;
      logger.warn({ fault: id, effect: effect?.$case, remainingMs, byKernel }, 'a fault begins');
    }
    for (const id of this.loggedIds) logger.info({ fault: id }, 'a fault has ended');
    this.loggedIds = new Set(faults.map(({ id }) => id));
  }
}

/**
 * Returns the part of a fault that the node's process applies. The kernel's rules follow a peer to a new pod only as
 * fast as DNS does, so for a kernel cut the node also drops incoming messages that get past the rules.
 */
function inProcessPartOf(fault: Fault): Fault[] {
  if (!fault.byKernel) return [fault];
  return fault.effect?.$case === 'cut' ? [{ ...fault, toPeers: [] }] : [];
}

function hasEffect(faults: readonly Fault[], kind: FaultEffect['$case']): boolean {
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
