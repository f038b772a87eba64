import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { keyOf, nameOf, type ResourceType } from '../../kube/objects.js';
import { AtomixError } from '../../protocol/errors.js';
import type { PrimitiveDescription } from '../../protocol/messages.js';
import { type PrimitiveKind, primitiveNameOf } from '../../protocol/resources/primitive-kind.js';
import { Finalizer } from '../runtime/finalizers.js';
import {
  type DesiredCondition,
  falseCondition,
  type StatusWriter,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import { findOtherOwner, type OwnerCandidate, type PrimitiveResource } from './ownership.js';

/** This interval also limits how often the statistics of a busy primitive are written to its status. */
const requeueIntervalMs = 5_000;
const unobservedRequeueMs = 500;

export interface PrimitiveReconcilerOptions {
  readonly type: ResourceType;
  readonly kind: PrimitiveKind;
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  /** `cached`, `cachedCluster` and `ownerCandidates` read the informers' caches, and may be stale. */
  readonly cached: (key: string) => PrimitiveResource | undefined;
  readonly cachedCluster: (key: string) => ClusterResource | undefined;
  /** Returns the resources of any kind that declare the same primitive as this one. */
  readonly ownerCandidates: (resource: PrimitiveResource) => readonly OwnerCandidate[];
  /** Returns undefined if the operator has not observed the cluster yet, and null if its last observation failed. */
  readonly adminOf: (clusterKey: string, uid: string) => ClusterAdmin | null | undefined;
}

interface Outcome {
  readonly ready: DesiredCondition;
  readonly fields: object;
}

/** Reconciles the resources of one kind of primitive. Everything specific to the kind comes from `options.kind`. */
export class PrimitiveReconciler {
  private readonly finalizer: Finalizer;
  private readonly options: PrimitiveReconcilerOptions;

  constructor(options: PrimitiveReconcilerOptions) {
    this.options = options;
    this.finalizer = new Finalizer('atomix.io/delete-data', options);
  }

  async reconcile(key: string): Promise<{ requeueAfterMs: number } | null> {
    const { type, api, statusWriter, cached, ownerCandidates, adminOf } = this.options;
    let resource = cached(key) ?? null;
    // Data must never be deleted because of a stale cache, so a resource that is being deleted is read again.
    if (resource?.metadata.deletionTimestamp) resource = await api.get<PrimitiveResource>(type, nameOf(key));
    if (resource === null) return null;

    const otherOwner = findOtherOwner({ kind: type.kind, resource }, ownerCandidates(resource));
    const isDeleted = resource.metadata.deletionTimestamp !== undefined;
    // The finalizer is added before the primitive is created, and only to the resource that owns the primitive.
    const shouldDeleteData = resource.spec.deletionPolicy === 'Delete' && otherOwner === undefined;
    if (!isDeleted || !shouldDeleteData) resource = await this.finalizer.set(resource, shouldDeleteData);
    if (isDeleted && !(shouldDeleteData && this.finalizer.isOn(resource))) return null;

    // An operator that has just started has not observed the cluster yet. It must not report that as an outage.
    const cluster = this.cachedClusterOf(resource);
    const isUnobserved = cluster && adminOf(keyOf(cluster.metadata), cluster.metadata.uid) === undefined;
    if (isUnobserved && !isDeleted) return { requeueAfterMs: unobservedRequeueMs };

    const outcome = otherOwner
      ? conflictOutcome(otherOwner)
      : await this.declareOrFinalize(resource, isDeleted);
    if (outcome === null) return null;
    await statusWriter.write(type, resource, {
      fields: outcome.fields,
      conditions: { Ready: outcome.ready },
    });
    return { requeueAfterMs: requeueIntervalMs };
  }

  /** Declares or deletes the primitive. Returns null once a deleted resource's finalizer has been removed. */
  private async declareOrFinalize(resource: PrimitiveResource, isDeleted: boolean): Promise<Outcome | null> {
    try {
      return await (isDeleted ? this.finalize(resource) : this.declare(resource));
    } catch (error) {
      if (!(error instanceof AtomixError)) throw error;
      const isTransient = error.code === 'Unavailable' || error.code === 'Overloaded';
      if (!isTransient) return notReadyOutcome(resource, falseCondition(error.code, error.message));
      const message = `Waiting for the AtomixCluster ${resource.spec.cluster} to serve.`;
      return notReadyOutcome(resource, waitingCondition('ClusterUnavailable', message));
    }
  }

  private async declare(resource: PrimitiveResource): Promise<Outcome> {
    const { kind } = this.options;
    const cluster = this.cachedClusterOf(resource);
    if (cluster === undefined) {
      const message = `There is no AtomixCluster ${resource.spec.cluster} in this namespace. Create it.`;
      return notReadyOutcome(resource, waitingCondition('ClusterNotFound', message));
    }
    const name = primitiveNameOf(resource);
    const admin = this.adminOf(cluster);
    const settings = kind.settingsOf(resource.spec);
    const primitive = await admin.declarePrimitive({ name, kind: kind.kind, settings });
    return {
      ready: trueCondition('Created', `Clients can open it as ${JSON.stringify(name)}.`),
      fields: { ...kind.statusOf(primitive), primitiveId: idOf(cluster, primitive) },
    };
  }

  private async finalize(resource: PrimitiveResource): Promise<null> {
    const { type, api, statusWriter } = this.options;
    const clusterName = { namespace: resource.metadata.namespace, name: resource.spec.cluster };
    const cluster = await api.get<ClusterResource>(clusterType, clusterName);
    // `founding` is the bootstrap record. A cluster without one has no data yet.
    if (cluster?.status?.founding && !cluster.metadata.deletionTimestamp) {
      const admin = this.adminOf(cluster);
      const primitive = await admin.describePrimitive(primitiveNameOf(resource));
      const ownedId = resource.status?.primitiveId;
      if (primitive && ownedId === idOf(cluster, primitive)) await admin.deletePrimitive(primitive);
    } else if (resource.status?.primitiveId !== undefined) {
      const message = "The cluster is gone, so this primitive's data stays on any volumes that it left.";
      await statusWriter.recordEvent(type, resource, falseCondition('DataNotDeleted', message));
    }
    await this.finalizer.set(resource, false);
    return null;
  }

  private cachedClusterOf({ metadata, spec }: PrimitiveResource): ClusterResource | undefined {
    return this.options.cachedCluster(keyOf({ namespace: metadata.namespace, name: spec.cluster }));
  }

  private adminOf({ metadata }: ClusterResource): ClusterAdmin {
    const admin = this.options.adminOf(keyOf(metadata), metadata.uid);
    if (!admin) throw new AtomixError('Unavailable', 'the cluster has not been observed yet.');
    return admin;
  }
}

/**
 * Identifies a primitive beyond its name. The finalizer compares this id, so that it never deletes a later primitive of
 * the same name. The cluster's id is included because a new cluster numbers its primitives from the start again.
 */
function idOf(cluster: ClusterResource, primitive: PrimitiveDescription): string {
  return `${cluster.status?.founding?.clusterId}/${primitive.id}`;
}

/** Drops the primitive's statistics, which are no longer known, but keeps the id of the primitive that is owned. */
function notReadyOutcome(resource: PrimitiveResource, ready: DesiredCondition): Outcome {
  return { ready, fields: { primitiveId: resource.status?.primitiveId } };
}

function conflictOutcome({ kind, resource }: OwnerCandidate): Outcome {
  const message = `The older ${kind} ${resource.metadata.name} claims the same primitive.`;
  return { ready: falseCondition('Conflict', `${message} Delete one of the two.`), fields: {} };
}
