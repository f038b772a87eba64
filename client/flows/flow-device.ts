import { backoffMs, sleep } from '../../base/clock.js';
import { checkInteger, invalid } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord, FlowCall, FlowCallResult, FlowHost } from '../../protocol/messages.js';
import { appIdMax } from '../../protocol/primitives/flows.js';
import { type Calls, MultiStepCall } from '../calls/calls.js';
import { promiseOf } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import type { FlowCaller } from './flow-caller.js';
import { entryOf, storedEntry, storedIdentity } from './flow-rule.js';
import type { DeviceReplicas, FlowEntry, FlowRule } from './flow-types.js';

const retryRange = { minMs: 2, maxMs: 100 };

/** One device's flows. Its master answers every call, whichever node the client is connected to. */
export class FlowDevice {
  readonly id: string;
  private isClosed = false;
  /** @internal */
  private readonly caller: FlowCaller;
  /** @internal */
  private readonly calls: Calls<'flows'>;

  /** @internal */
  constructor(id: string, caller: FlowCaller, calls: Calls<'flows'>) {
    this.id = id;
    this.caller = caller;
    this.calls = calls;
  }

  /** Of the entries in any state. */
  async count(options?: CallOptions): Promise<number> {
    return (await this.call({ $case: 'count', value: {} }, options)).number;
  }

  async getFlowEntry(rule: FlowRule, options?: CallOptions): Promise<FlowEntry | null> {
    return this.entryIn(await this.call({ $case: 'get', value: storedIdentity(this.own(rule)) }, options));
  }

  /** Read a few buckets at a time, so an entry that comes or goes meanwhile may or may not be among them. */
  async getFlowEntries(options?: CallOptions): Promise<FlowEntry[]> {
    const entries: FlowEntry[] = [];
    for await (const entry of this.entries(options)) entries.push(entry);
    return entries;
  }

  /** The same, without holding them all. */
  async *entries(options?: CallOptions): AsyncGenerator<FlowEntry, void> {
    this.checkOpen();
    for await (const page of this.caller.pages(this.id, options)) {
      for (const flow of page) yield entryOf(this.id, flow);
    }
  }

  /** Inserts or overwrites. A rule becomes an entry with the defaults. */
  async add(entry: FlowEntry | FlowRule, options?: CallOptions): Promise<void> {
    await this.call({ $case: 'add', value: storedEntry(this.own(entry)) }, options);
  }

  /** Replaces the stored entry, if there is one and it was not created later. */
  update(entry: FlowEntry, options?: CallOptions): Promise<void>;
  /**
   * Gives `edit` a copy of the stored entry, and stores that unless it returns null or nothing. If another call has
   * changed the entry meanwhile, `edit` runs again. Null, without a call, if there is no entry.
   */
  update<Result>(
    rule: FlowRule,
    edit: (entry: FlowEntry) => Result,
    options?: CallOptions,
  ): Promise<NonNullable<Awaited<Result>> | null>;
  async update(
    rule: FlowRule,
    second?: CallOptions | ((entry: FlowEntry) => unknown),
    options?: CallOptions,
  ): Promise<unknown> {
    if (typeof second === 'function') return this.edit(rule, second, options);
    await this.call({ $case: 'update', value: storedEntry(this.own(rule)) }, second);
  }

  /** Gives the stored entry. Null, with nothing removed, if there is none or it was created later than this one. */
  async remove(entry: FlowRule, options?: CallOptions): Promise<FlowEntry | null> {
    return this.entryIn(
      await this.call({ $case: 'remove', value: storedIdentity(this.own(entry)) }, options),
    );
  }

  /** Removes every flow, or those of one application. */
  purge(options?: CallOptions): Promise<void>;
  purge(appId: number, options?: CallOptions): Promise<void>;
  async purge(...args: [options?: CallOptions] | [appId: number, options?: CallOptions]): Promise<void> {
    const [first, options] = args;
    // An application's id that is undefined, or wrapped, by mistake must not take every flow with it.
    if (args.length === 0 || isCallOptions(first))
      return void (await this.call({ $case: 'purge', value: {} }, first as CallOptions | undefined));
    checkInteger('appId', first, 0, appIdMax);
    await this.call({ $case: 'purgeApp', value: first as number }, options);
  }

  /** Null if the device has never had a flow. */
  async replicas(options?: CallOptions): Promise<DeviceReplicas | null> {
    this.checkOpen();
    const {
      devices: [record],
      hosts,
    } = await promiseOf(this.calls.read({ $case: 'device', value: this.id }, options));
    return record ? replicasOf(record, hosts) : null;
  }

  /** Makes that node the master, and waits until it is active. No call fails for it. */
  async moveTo(nodeName: string, options?: CallOptions): Promise<void> {
    const { runner } = this.calls;
    const { clock } = runner.handle;
    const budget = runner.budget(options);
    this.checkOpen();
    const call = new MultiStepCall();
    const move = { deviceId: this.id, nodeName };
    await promiseOf(call.write(this.calls.write({ $case: 'move', value: move }, budget())));
    for (let tries = 1; ; tries++) {
      const timed = { ...budget(), timeoutMs: Math.max(1_000, budget().timeoutMs ?? 0) };
      const read = this.calls.read({ $case: 'device', value: this.id }, timed);
      const { devices, hosts } = await promiseOf(call.read(read));
      const [record] = devices;
      const incarnation = hosts.find(({ name, owner }) => name === nodeName && owner !== '')?.incarnation;
      if (!record || (incarnation !== record.master && incarnation !== record.successor))
        throw new AtomixError(
          'Conflict',
          `the move to ${nodeName} was overtaken by another change. Try again.`,
        );
      if (incarnation === record.master && record.activeTerm === record.term) return;
      if (budget().timeoutMs === 1) {
        throw new AtomixError(
          'OutcomeUnknown',
          `${nodeName} is not the master yet, and may still become it. See the device's replicas.`,
        );
      }
      await sleep(clock, backoffMs(clock, tries, retryRange));
    }
  }

  /** Ends this object alone. The flows stay, and calls already made go on. */
  close(): void {
    this.isClosed = true;
  }

  private async edit(
    rule: FlowRule,
    edit: (entry: FlowEntry) => unknown,
    options: CallOptions | undefined,
  ): Promise<unknown> {
    const identity = storedIdentity(this.own(rule));
    const { runner } = this.calls;
    const budget = runner.budget(options);
    for (let tries = 1; ; tries++) {
      const [expect] = (await this.call({ $case: 'get', value: identity }, budget())).flows;
      if (!expect) return null;
      const copy = entryOf(this.id, expect);
      const result = (await edit(copy)) ?? null;
      if (result === null) return null;
      const update = storedEntry(this.own(copy));
      if (update.key !== expect.key)
        throw invalid("an update cannot change a flow's identity. Remove it, and add another.");
      if ((await this.call({ $case: 'swap', value: { expect, update } }, budget())).number === 1)
        return result;
      if (budget().timeoutMs === 1)
        throw new AtomixError('Conflict', 'other calls kept changing the flow up to the timeout. Try again.');
      await sleep(runner.handle.clock, backoffMs(runner.handle.clock, tries, retryRange));
    }
  }

  /** @internal */
  private call(operation: FlowCall['operation'], options: CallOptions | undefined): Promise<FlowCallResult> {
    this.checkOpen();
    return this.caller.call(this.id, operation, options);
  }

  /** @internal */
  private entryIn({ flows: [flow] }: FlowCallResult): FlowEntry | null {
    return flow ? entryOf(this.id, flow) : null;
  }

  private own<Rule extends FlowRule>(rule: Rule): Rule {
    const deviceId = (rule as Rule | null)?.deviceId;
    if (deviceId === this.id) return rule;
    throw invalid(
      `this is the device ${JSON.stringify(this.id)}, and the rule is for ${JSON.stringify(deviceId)}. Use that device.`,
    );
  }

  private checkOpen(): void {
    if (this.isClosed)
      throw new AtomixError(
        'Closed',
        `this handle of ${JSON.stringify(this.id)} is closed. Get another from its table.`,
      );
  }
}

function isCallOptions(given: unknown): boolean {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) return false;
  return Object.keys(given).every((key) => key === 'timeoutMs' || key === 'signal');
}

/** @internal */
export function replicasOf(record: DeviceRecord, hosts: readonly FlowHost[]): DeviceReplicas {
  const { deviceId, term, activeTerm, flows, rebuilds } = record;
  const namesOf = (incarnations: readonly string[]): string[] =>
    incarnations.flatMap((incarnation) => hosts.find((host) => host.incarnation === incarnation)?.name ?? []);
  const [master = null] = namesOf([record.master]);
  const active = master !== null && activeTerm === term;
  return {
    deviceId,
    term,
    master,
    active,
    backups: namesOf(record.backups),
    inSync: namesOf(record.inSync),
    flows,
    rebuilds,
  };
}
