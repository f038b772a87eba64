import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, keyOf, type LiveObject, microTime, type ResourceType } from '../../kube/objects.js';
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

export interface StatusUpdate {
  readonly fields: object;
  readonly conditions: { readonly Ready: DesiredCondition } & Record<string, DesiredCondition>;
}

type ResourceWithConditions = LiveObject<unknown, { readonly conditions?: Condition[] }>;

/** Writes a resource's status if it changed, and an Event if the reason or message of its Ready condition changed. */
export class StatusWriter {
  private readonly api: KubeApi;
  private readonly identity: string;
  private readonly log: Log;

  constructor(api: KubeApi, identity: string, log: Log) {
    this.api = api;
    this.identity = identity;
    this.log = log;
  }

  /** Returns the updated resource. Fails with 409 if the resource has changed since it was read. */
  async write<Item extends ResourceWithConditions>(
    type: ResourceType,
    resource: Item,
    { fields, conditions }: StatusUpdate,
  ): Promise<Item> {
    const { name, namespace, uid, resourceVersion, generation: observedGeneration = 0 } = resource.metadata;
    const previousCondition = (conditionType: string): Condition | undefined =>
      resource.status?.conditions?.find((condition) => condition.type === conditionType);
    const updated = Object.entries(conditions).map(
      ([conditionType, { holds, reason, message }]): Condition => {
        const status = holds ? 'True' : 'False';
        const since =
          previousCondition(conditionType)?.status === status
            ? previousCondition(conditionType)?.lastTransitionTime
            : undefined;
        const lastTransitionTime = since ?? new Date().toISOString().replace(/\.\d+/, '');
        return { type: conditionType, status, reason, message, observedGeneration, lastTransitionTime };
      },
    );
    // The round trip through JSON drops undefined fields, so that they compare equal to absent fields.
    const status: unknown = JSON.parse(
      JSON.stringify({ ...fields, observedGeneration, conditions: updated }),
    );
    if (isDeepStrictEqual(status, resource.status)) return resource;

    const metadata = { name, namespace, uid, resourceVersion };
    const written = await this.api.apply<Item>(
      type,
      { apiVersion: type.apiVersion, kind: type.kind, metadata, status },
      'status',
    );
    const { Ready: ready } = conditions;
    const hasReadyChanged =
      ready.reason !== previousCondition('Ready')?.reason ||
      ready.message !== previousCondition('Ready')?.message;
    if (hasReadyChanged) await this.recordEvent(type, resource, ready);
    return written;
  }

  /** Writes an Event. Events are only informative, so a failure is logged and not thrown. */
  async recordEvent(
    type: ResourceType,
    { metadata }: LiveObject,
    condition: DesiredCondition,
  ): Promise<void> {
    const { name, namespace, uid } = metadata;
    const { reason, message } = condition;
    this.log.info({ kind: type.kind, resource: keyOf(metadata), reason }, message);
    try {
      await this.api.create(builtIn.event, {
        apiVersion: builtIn.event.apiVersion,
        kind: builtIn.event.kind,
        metadata: { namespace, name: `${uid}.${randomBytes(8).toString('hex')}` },
        regarding: { apiVersion: type.apiVersion, kind: type.kind, name, namespace, uid },
        eventTime: microTime(new Date()),
        reportingController: 'atomix.io/operator',
        reportingInstance: this.identity,
        type: condition.holds || condition.isExpected ? 'Normal' : 'Warning',
        action: 'Reconcile',
        reason,
        note: message.slice(0, noteLengthMax),
      });
    } catch (error) {
      this.log.warn({ resource: keyOf(metadata), error: messageOf(error) }, 'cannot write an Event');
    }
  }
}
