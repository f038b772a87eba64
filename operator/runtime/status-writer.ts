import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { KubeApi } from '../../kube/kube-api.js';
import {
  builtIn,
  keyOf,
  type LiveObject,
  manifestOf,
  microTimeNow,
  type ResourceType,
} from '../../kube/objects.js';
import type { Condition } from '../../protocol/resources/common.js';

/** An Event's note is limited to 1,024 bytes, and each UTF-16 code unit can take 3 bytes in UTF-8. */
const noteLengthMax = 330;

/**
 * With these reasons of `Ready`, waiting will not help. The resource then gets the condition `Stalled`, which kstatus,
 * and so Flux and Helm, read as a failure.
 */
const stalledReasons = new Set([
  'Refused',
  'DataLost',
  'QuorumLost',
  'ForeignNode',
  'ImageTooOld',
  'InvalidSchedule',
  'PartitionCountMismatch',
  'WouldPassQuota',
  'Conflict',
  'WrongType',
  'NotAdmitted',
  'Failed',
  'Inconclusive',
]);

/** What a status condition should say. `holds` becomes the condition's `True` or `False`, or `Unknown` for null. */
export interface DesiredCondition {
  readonly holds: boolean | null;
  readonly reason: string;
  readonly message: string;
  /** Set for a wait that ends by itself. Any other false condition is recorded as a Warning Event. */
  readonly isExpected?: boolean;
}

export function trueCondition(reason: string, message: string): DesiredCondition {
  return { holds: true, reason, message };
}

export function falseCondition(reason: string, message: string): DesiredCondition {
  return { holds: false, reason, message };
}

/** A false condition that is expected to become true by itself. */
export function waitingCondition(reason: string, message: string): DesiredCondition {
  return { holds: false, reason, message, isExpected: true };
}

export interface StatusUpdate {
  readonly fields: object;
  readonly conditions: { readonly Ready: DesiredCondition } & Record<string, DesiredCondition>;
}

export type ResourceWithConditions = LiveObject<unknown, { readonly conditions?: Condition[] }>;

/** Returns a condition as the resource's status has it now. */
export function savedCondition(
  { status }: ResourceWithConditions,
  type: string,
): DesiredCondition | undefined {
  const saved = status?.conditions?.find((condition) => condition.type === type);
  if (saved === undefined) return undefined;
  const holds = saved.status === 'Unknown' ? null : saved.status === 'True';
  return { holds, reason: saved.reason, message: saved.message };
}

/** Writes a resource's status if it changed, and an Event for each change of `Ready` and each warning of `Spread`. */
export class StatusWriter {
  private readonly api: KubeApi;
  private readonly identity: string;
  private readonly logger: Logger;

  constructor(api: KubeApi, identity: string, logger: Logger) {
    this.api = api;
    this.identity = identity;
    this.logger = logger;
  }

  /** Returns the updated resource. Fails with 409 if the resource has changed since it was read. */
  async write<Item extends ResourceWithConditions>(
    type: ResourceType,
    resource: Item,
    { fields, conditions }: StatusUpdate,
  ): Promise<Item> {
    const { name, namespace, uid, resourceVersion, generation: observedGeneration = 0 } = resource.metadata;
    const previous = resource.status?.conditions ?? [];
    const now = new Date().toISOString().replace(/\.\d+/, '');
    const { Ready: ready, Spread: spread } = conditions;
    const isStalled = !ready.holds && stalledReasons.has(ready.reason);
    const all = { ...conditions, ...(isStalled && { Stalled: { ...ready, holds: true } }) };
    const updated = Object.entries(all).map(([type, { holds, reason, message }]): Condition => {
      const status = holds === null ? 'Unknown' : holds ? 'True' : 'False';
      const unchanged = previous.find((old) => old.type === type && old.status === status);
      const lastTransitionTime = unchanged?.lastTransitionTime ?? now;
      return { type, status, reason, message, observedGeneration, lastTransitionTime };
    });
    // The round trip through JSON drops undefined fields, so that they compare equal to absent fields.
    const json = JSON.stringify({ ...fields, observedGeneration, conditions: updated });
    const status: unknown = JSON.parse(json);
    if (isDeepStrictEqual(status, resource.status)) return resource;

    const metadata = { name, namespace, uid, resourceVersion };
    const manifest = manifestOf(type, metadata, { status });
    const written = await this.api.apply<Item>(type, manifest, 'status');
    const hasChanged = (conditionType: string, { reason, message }: DesiredCondition): boolean =>
      !previous.some((old) => old.type === conditionType && old.reason === reason && old.message === message);
    if (hasChanged('Ready', ready)) await this.recordEvent(type, resource, ready);
    if (spread?.holds === false && hasChanged('Spread', spread))
      await this.recordEvent(type, resource, spread);
    return written;
  }

  /** Writes an Event. Events are only informative, so a failure is logged and not thrown. */
  async recordEvent(type: ResourceType, resource: LiveObject, condition: DesiredCondition): Promise<void> {
    const { name, namespace, uid } = resource.metadata;
    const { reason, message } = condition;
    this.logger.info({ kind: type.kind, resource: keyOf(resource.metadata), reason }, message);
    try {
      await this.api.create(builtIn.event, {
        apiVersion: builtIn.event.apiVersion,
        kind: builtIn.event.kind,
        metadata: { namespace, name: `${uid}.${randomBytes(8).toString('hex')}` },
        regarding: { apiVersion: type.apiVersion, kind: type.kind, name, namespace, uid },
        eventTime: microTimeNow(),
        reportingController: 'atomix.io/operator',
        reportingInstance: this.identity,
        type: condition.holds || condition.isExpected ? 'Normal' : 'Warning',
        action: 'Reconcile',
        reason,
        note: message.slice(0, noteLengthMax),
      });
    } catch (error) {
      this.logger.warn(
        { resource: keyOf(resource.metadata), error: messageOf(error) },
        'cannot write an Event',
      );
    }
  }
}
