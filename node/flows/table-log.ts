import { type Cancel, noop } from '../../base/clock.js';
import { CallRunner } from '../../client/calls/call-runner.js';
import { Calls } from '../../client/calls/calls.js';
import { promiseOf } from '../../client/calls/coroutine.js';
import type { HandleState } from '../../client/calls/handle-state.js';
import { subscribeToWake } from '../../client/events/feed.js';
import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord, FlowResult } from '../../protocol/messages.js';
import { flowMessages } from '../../protocol/primitives/flows.js';
import type { Proposal } from './table-context.js';

/** The state is also polled, because a change of settings may emit no event, and a failed read must be retried. */
const pollIntervalMs = 1_000;
const callTimeoutMs = 2_000;

/** The hosts, the settings, and each device's record that has changed since the previous view. */
export interface TableView extends FlowResult {
  /** Whether the view lists every device. The first view does, and so does the first after a device's removal. */
  readonly isComplete: boolean;
}

export interface TableLogEvents {
  onView(view: TableView): void;
  onDeleted(): void;
}

/**
 * Reads and writes a flow table's state in the Raft log for one node, through an ordinary client handle. The state
 * lists the table's hosts (the nodes that have joined it) and has a record of each device's master and backups. A
 * proposal is a command to change that state.
 */
export class TableLog {
  private revision = 0;
  private removalRevision = 0;
  private isStale = false;
  private wake: Cancel = noop;
  private readonly calls: Calls<'flows'>;
  private readonly events: TableLogEvents;

  constructor(handle: HandleState, events: TableLogEvents) {
    this.calls = new Calls(CallRunner.async(handle), flowMessages);
    this.events = events;
    handle.closeListeners.add(() => this.wake());
  }

  /** Passes each new view of the table to `onView`, until the handle closes. */
  async watch(): Promise<void> {
    const { handle } = this.calls.runner;
    const onChange = (): void => {
      this.isStale = true;
      this.wake();
    };
    const subscriber = { onChange, onGap: onChange, onEnd: onChange };
    let unsubscribe: Cancel | null = null;
    while (!handle.isClosed) {
      try {
        unsubscribe ??= await promiseOf(subscribeToWake(handle, subscriber, { timeoutMs: callTimeoutMs }));
        this.isStale = false;
        const view = await this.readChanges();
        if (!handle.isClosed) this.events.onView(view);
      } catch (error) {
        if (!(error instanceof AtomixError)) throw error;
        if (error.code === 'PrimitiveDeleted') this.events.onDeleted();
        this.isStale = false;
      }
      if (!this.isStale && !handle.isClosed) await this.waitForChange();
    }
    unsubscribe?.();
  }

  /** Resolves once the proposal has succeeded or failed, and does not say which. */
  async propose(proposal: Proposal): Promise<void> {
    try {
      await promiseOf(this.calls.write(proposal, { timeoutMs: callTimeoutMs }));
    } catch (error) {
      if (!(error instanceof AtomixError)) throw error;
    }
  }

  /** For a proposal that is not urgent, but must not be lost while the session lasts. */
  proposeInBackground(proposal: Proposal): void {
    this.calls.writeInBackground(proposal);
  }

  /** Merges all pages into one view, so that the records are never older than the list of hosts that they come with. */
  private async readChanges(): Promise<TableView> {
    const devices = new Map<string, DeviceRecord>();
    let { revision, removalRevision } = this;
    for (let isComplete = revision === 0; ;) {
      const page = await promiseOf(
        this.calls.read({ $case: 'changes', value: revision }, { timeoutMs: callTimeoutMs }),
      );
      // A removed device leaves no record among the changes, so after a removal every device is read again.
      const hasNewRemoval = (page.removals?.revision ?? 0) !== removalRevision;
      removalRevision = page.removals?.revision ?? 0;
      if (hasNewRemoval && revision > 0) {
        devices.clear();
        [revision, isComplete] = [0, true];
        continue;
      }
      for (const device of page.devices) devices.set(device.deviceId, device);
      revision = page.devices.at(-1)?.revision ?? revision;
      if (page.hasMore) continue;
      [this.revision, this.removalRevision] = [revision, removalRevision];
      return { ...page, devices: [...devices.values()], isComplete };
    }
  }

  private async waitForChange(): Promise<void> {
    const cancel = this.calls.runner.handle.clock.after(pollIntervalMs, () => this.wake());
    await new Promise<void>((resolve) => (this.wake = resolve));
    cancel();
  }
}
