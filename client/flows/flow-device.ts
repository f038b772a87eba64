import { backoffMs, sleep } from '../../base/clock.js';
import { checkInteger, invalid } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord, FlowCall, FlowCallResult, FlowHost } from '../../protocol/messages.js';
import { appIdMax } from '../../protocol/primitives/flows.js';
import { type Calls, MultiStepCall } from '../calls/calls.js';
import { promiseOf } from '../calls/coroutine.js';
import { type CallOptions, isCallOptions } from '../options.js';
import type { FlowCaller } from './flow-caller.js';
import { entryOf, storedEntry, storedIdentity } from './flow-rule.js';
import type { DeviceReplicas, FlowEntry, FlowRule } from './flow-types.js';

const retryRange = { minMs: 2, maxMs: 100 };

/**
 * The flow rules of one network device, from `FlowTable.device()`. The device's master answers every call on
 * its flows, whichever node the client is connected to.
 *
 * The writes that one table handle makes on a device take effect in order, whether or not they are awaited.
 * Later calls can overtake `update(rule, edit)`, a listing, or a read that is retried.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once this object or its table's handle is closed.
 *
 * @example
 * ```ts
 * const table = await atomix.flowTable('flows');
 * const device = table.device('of:0000000000000001');
 * const rule = flowRule({ deviceId: device.id, appId: 7, priority: 100, treatment: [{ type: 'DROP' }] });
 * await device.add(rule);
 * await device.update(rule, (entry) => (entry.state = 'ADDED'));
 * console.log((await device.getFlowEntry(rule))?.state); // ADDED
 * ```
 */
export class FlowDevice {
  /**
   * The device's id. Every rule that is passed to this object must have this id as its `deviceId`, or the
   * call throws `InvalidArgument`.
   */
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

  /**
   * Returns the number of the device's entries, whatever their state. Returns 0 for a device that has never
   * had a flow.
   */
  async count(options?: CallOptions): Promise<number> {
    return (await this.call({ $case: 'count', value: {} }, options)).number;
  }

  /**
   * Reads the entry that is the same flow as `rule`. Returns the entry, or null if the device has no such
   * flow.
   */
  async getFlowEntry(rule: FlowRule, options?: CallOptions): Promise<FlowEntry | null> {
    const value = storedIdentity(this.requireThisDevice(rule));
    return this.firstEntryOf(await this.call({ $case: 'get', value }, options));
  }

  /**
   * Reads all the device's entries, and returns them as an array. The entries are read a page at a time, so
   * an entry that is added or removed meanwhile may or may not be included. The timeout applies to each page.
   */
  async getFlowEntries(options?: CallOptions): Promise<FlowEntry[]> {
    const entries: FlowEntry[] = [];
    for await (const entry of this.entries(options)) entries.push(entry);
    return entries;
  }

  /**
   * Iterates over the device's entries with `for await`, holding only one page in memory. An entry that is
   * added or removed meanwhile may or may not be included. The timeout applies to each page.
   */
  async *entries(options?: CallOptions): AsyncGenerator<FlowEntry, void> {
    this.checkOpen();
    for await (const page of this.caller.pages(this.id, options)) {
      for (const flow of page) yield entryOf(this.id, flow);
    }
  }

  /**
   * Inserts an entry, or overwrites the stored entry of the same flow. A plain rule is stored as an entry
   * with the defaults of `flowEntry`, but keeps its own `created`. The first `add` creates the device.
   *
   * @throws {AtomixError} `LimitExceeded` if the flow is over 8 KiB as JSON, the flow's bucket is full, or
   * the table has no room for another device.
   */
  async add(entry: FlowEntry | FlowRule, options?: CallOptions): Promise<void> {
    await this.call({ $case: 'add', value: storedEntry(this.requireThisDevice(entry)) }, options);
  }

  /**
   * Replaces the stored entry of the same flow. Does nothing if there is no such entry, or if its `created`
   * is later than that of `entry`.
   *
   * @throws {AtomixError} `LimitExceeded` if the new entry is over 8 KiB as JSON, or does not fit in the
   * flow's bucket.
   */
  update(entry: FlowEntry, options?: CallOptions): Promise<void>;
  /**
   * Changes a stored entry atomically. `edit` gets a copy of the entry. If `edit` returns an entry, as in
   * `(entry) => ({ ...entry, state: 'ADDED' })`, that entry is stored. If it returns null or undefined, nothing
   * is stored. After any other result, the copy is stored as `edit` has modified it.
   * If another call has changed the entry meanwhile, `edit` runs
   * again on a new copy.
   *
   * Returns what `edit` returned, or null if `edit` returned nothing. If there is no such entry, returns null
   * without calling `edit`.
   *
   * @throws {AtomixError} `Conflict` if other calls keep changing the entry until the timeout.
   * @throws {AtomixError} `Timeout` if an asynchronous `edit` has not finished by the timeout.
   * @throws {AtomixError} `InvalidArgument` if `edit` changes the flow's id, device, priority, table or
   * selector.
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
    await this.call({ $case: 'update', value: storedEntry(this.requireThisDevice(rule)) }, second);
  }

  /**
   * Removes the stored entry of the same flow, and returns it. Returns null and removes nothing if there is
   * no such entry, or if its `created` is later than that of `entry`. To be safe, pass the entry that you
   * added or read.
   */
  async remove(entry: FlowRule, options?: CallOptions): Promise<FlowEntry | null> {
    const value = storedIdentity(this.requireThisDevice(entry));
    return this.firstEntryOf(await this.call({ $case: 'remove', value }, options));
  }

  /** Removes every flow of the device. The device stays listed until `FlowTable.removeDevice`. */
  purge(options?: CallOptions): Promise<void>;
  /**
   * Removes the device's flows that belong to one application.
   *
   * @throws {AtomixError} `InvalidArgument` if `appId` is not an integer from 0 to 65,535.
   */
  purge(appId: number, options?: CallOptions): Promise<void>;
  async purge(...args: [options?: CallOptions] | [appId: number, options?: CallOptions]): Promise<void> {
    const [first, options] = args;
    // If `appId` is undefined or wrapped in an object by mistake, the call must fail instead of purging every
    // flow.
    if (args.length === 0 || isCallOptions(first))
      return void (await this.call({ $case: 'purge', value: {} }, first as CallOptions | undefined));
    checkInteger('appId', first, 0, appIdMax);
    await this.call({ $case: 'purgeApp', value: first as number }, options);
  }

  /**
   * Reads which nodes hold the device. Returns the device's master and backups, or null if the device has
   * never had a flow.
   */
  async replicas(options?: CallOptions): Promise<DeviceReplicas | null> {
    this.checkOpen();
    const read = this.calls.read({ $case: 'device', value: this.id }, options);
    const { devices, hosts } = await promiseOf(read);
    const [record] = devices;
    return record ? replicasOf(record, hosts) : null;
  }

  /**
   * Makes the named node the device's master, and resolves once that node takes calls. The move makes no
   * other call fail. Masters are spread evenly again when a node next joins or leaves.
   *
   * @throws {AtomixError} `NotFound` if the device has never had a flow, or no node of that name serves the
   * table.
   * @throws {AtomixError} `Conflict` if another change of master overtakes the move.
   * @throws {AtomixError} `OutcomeUnknown` if the timeout passes first. The move may still complete.
   */
  async moveTo(nodeName: string, options?: CallOptions): Promise<void> {
    const { runner } = this.calls;
    const { clock } = runner.handle;
    const budget = runner.timeBudget(options);
    this.checkOpen();
    const call = new MultiStepCall();
    const move = { deviceId: this.id, nodeName };
    await promiseOf(call.write(this.calls.write({ $case: 'move', value: move }, budget())));
    for (let tries = 1; ; tries++) {
      // Each read gets at least a second, even past the timeout, so that the last read can still see how the move went.
      const timed = { ...budget(), timeoutMs: Math.max(1_000, budget().timeoutMs) };
      const read = this.calls.read({ $case: 'device', value: this.id }, timed);
      const { devices, hosts } = await promiseOf(call.read(read));
      const [record] = devices;
      // `hosts` lists the Atomix nodes that serve the table, and not Kubernetes machines. An entry without an `owner`
      // has lost its session. The `successor` is the node that a move is heading for.
      const incarnation = hosts.find(({ name, owner }) => name === nodeName && owner !== '')?.incarnation;
      if (!record || (incarnation !== record.master && incarnation !== record.successor)) {
        const problem = `the move to ${nodeName} was overtaken by another change`;
        throw new AtomixError('Conflict', `${problem}. Try again.`);
      }
      // `activeTerm` reaches `term` once the master takes calls. `budget()` never gives less than 1 ms, so 1 ms means
      // that the call's timeout has run out.
      if (incarnation === record.master && record.activeTerm === record.term) return;
      if (budget().timeoutMs === 1) {
        const problem = `${nodeName} is not the master yet, and may still become it`;
        throw new AtomixError('OutcomeUnknown', `${problem}. See the device's replicas.`);
      }
      await sleep(clock, backoffMs(clock, tries, retryRange));
    }
  }

  /**
   * Closes only this object, so that its later calls throw `Closed`. The flows stay, and calls already sent
   * go on.
   */
  close(): void {
    this.isClosed = true;
  }

  private async edit(
    rule: FlowRule,
    edit: (entry: FlowEntry) => unknown,
    options: CallOptions | undefined,
  ): Promise<unknown> {
    const identity = storedIdentity(this.requireThisDevice(rule));
    const { runner } = this.calls;
    const budget = runner.timeBudget(options);
    for (let tries = 1; ; tries++) {
      const [expect] = (await this.call({ $case: 'get', value: identity }, budget())).flows;
      if (!expect) return null;
      const copy = entryOf(this.id, expect);
      const editing = Promise.resolve(edit(copy));
      const result =
        (await promiseOf(runner.awaitWithin(editing, budget(), 'the edit did not finish'))) ?? null;
      if (result === null) return null;
      const update = storedEntry(this.requireThisDevice(isFlow(result) ? result : copy));
      if (update.key !== expect.key)
        throw invalid("an update cannot change a flow's identity. Remove it, and add another.");
      const { number: swappedCount } = await this.call(
        { $case: 'swap', value: { expect, update } },
        budget(),
      );
      if (swappedCount === 1) return result;
      // `budget()` never gives less than 1 ms, so 1 ms means that the call's timeout has run out.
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
  private firstEntryOf({ flows: [flow] }: FlowCallResult): FlowEntry | null {
    return flow ? entryOf(this.id, flow) : null;
  }

  private requireThisDevice<Rule extends FlowRule>(rule: Rule): Rule {
    const deviceId = (rule as Rule | null)?.deviceId;
    if (deviceId === this.id) return rule;
    const [own, given] = [JSON.stringify(this.id), JSON.stringify(deviceId)];
    throw invalid(`this is the device ${own}, and the rule is for ${given}. Use that device.`);
  }

  private checkOpen(): void {
    if (!this.isClosed) return;
    const problem = `this handle of ${JSON.stringify(this.id)} is closed`;
    throw new AtomixError('Closed', `${problem}. Get another from its table.`);
  }
}

function isFlow(value: unknown): value is FlowRule {
  return (
    typeof value === 'object' &&
    value !== null &&
    'id' in value &&
    'selector' in value &&
    'treatment' in value
  );
}

/** @internal */
export function replicasOf(record: DeviceRecord, hosts: readonly FlowHost[]): DeviceReplicas {
  const { deviceId, term, activeTerm, flows, rebuilds } = record;
  const namesOf = (incarnations: readonly string[]): string[] =>
    incarnations.flatMap((incarnation) => hosts.find((host) => host.incarnation === incarnation)?.name ?? []);
  const [master = null] = namesOf([record.master]);
  // `activeTerm` is the last term whose master took writes.
  const active = master !== null && activeTerm === term;
  const [backups, inSync] = [namesOf(record.backups), namesOf(record.inSync)];
  return { deviceId, term, master, active, backups, inSync, flows, rebuilds };
}
