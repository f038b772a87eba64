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

/** What a status condition should say. `holds` becomes the condition's `True` or `False`. */
export interface DesiredCondition {
  readonly holds: boolean;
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

type ResourceWithConditions = LiveObject<unknown, { readonly conditions?: Condition[] }>;

/** Writes a resource's status if it changed, and an Event if the reason or message of its Ready condition changed. */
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
    const updated = Object.entries(conditions).map(([type, { holds, reason, message }]): Condition => {
      const status = holds ? 'True' : 'False';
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
    const { Ready: ready } = conditions;
    const oldReady = previous.find((old) => old.type === 'Ready');
    if (ready.reason !== oldReady?.reason || ready.message !== oldReady.message)
      await this.recordEvent(type, resource, ready);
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
