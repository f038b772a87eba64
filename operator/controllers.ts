// Connects the informers to the work queues, and so decides which changes trigger which reconciler.
import { systemClock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { clusterLabel, type ClusterResource, clusterType } from '../kube/cluster-names.js';
import { isApiError, type KubeApi, type Selection } from '../kube/kube-api.js';
import { builtIn, keyOf, type LiveObject } from '../kube/objects.js';
import { apiVersion } from '../protocol/resources/common.js';
import type { PrimitiveKind } from '../protocol/resources/primitive-kind.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { ChaosMetrics } from './chaos/chaos-metrics.js';
import { ExperimentReconciler } from './chaos/experiment-reconciler.js';
import { type ExperimentResource, experimentType } from './chaos/experiment-resource.js';
import { ClusterReconciler } from './cluster/cluster-reconciler.js';
import type { OperatorMetrics } from './operator-metrics.js';
import type { OwnerCandidate, PrimitiveResource } from './primitives/ownership.js';
import { PrimitiveReconciler } from './primitives/primitive-reconciler.js';
import { Informer } from './runtime/informer.js';
import { KeyQueue, type Reconcile } from './runtime/key-queue.js';
import { StatusWriter } from './runtime/status-writer.js';

/** A reconcile can wait for seconds on unreachable nodes. High concurrency keeps that from delaying other resources. */
const concurrency = 32;

export interface ControllerOptions {
  readonly api: KubeApi;
  /** An empty list means all namespaces. */
  readonly watchNamespaces: readonly string[];
  readonly identity: string;
  readonly defaultImage: string;
  readonly isLeader: () => boolean;
  readonly metrics: OperatorMetrics;
  readonly logger: Logger;
}

interface PrimitiveController {
  readonly kind: string;
  readonly cache: ReadonlyMap<string, PrimitiveResource>;
  readonly queue: KeyQueue;
}

export class Controllers {
  private readonly informers: Pick<Informer<LiveObject>, 'run' | 'synced'>[] = [];
  private readonly queues: KeyQueue[] = [];
  private readonly primitives: PrimitiveController[] = [];
  private readonly clusters: ReadonlyMap<string, ClusterResource>;
  private readonly clusterReconciler: ClusterReconciler;
  private readonly experimentReconciler: ExperimentReconciler;
  private readonly statusWriter: StatusWriter;
  private readonly options: ControllerOptions;

  constructor(options: ControllerOptions) {
    const { api, identity, defaultImage, logger } = options;
    this.options = options;
    this.statusWriter = new StatusWriter(api, identity, logger);
    this.clusterReconciler = new ClusterReconciler({ api, statusWriter: this.statusWriter, defaultImage });
    const queue = this.addQueue(clusterType.kind, (key) => this.clusterReconciler.reconcile(key));
    this.clusters = this.watch<ClusterResource>({ type: clusterType }, (key, previous, current) => {
      if (isSpecChange(previous, current)) queue.add(key);
      // A primitive is reconciled through its partition's leader, so new leaders may let a waiting one go on.
      if (previous?.status?.leaders !== current?.status?.leaders) this.enqueuePrimitivesOf(key);
    });
    this.watch({ type: builtIn.statefulSet, labelSelector: clusterLabel }, (key) => queue.add(key));
    for (const kind of primitiveKinds) this.addPrimitiveKind(kind);
    this.experimentReconciler = this.addExperiments();
  }

  /**
   * The queues start only once every cache has synced. Otherwise a reconcile could miss a cluster, or another resource
   * that declares the same primitive.
   */
  async run(signal: AbortSignal): Promise<void> {
    void Promise.all(this.informers.map((informer) => informer.synced)).then(() => {
      for (const queue of this.queues) queue.start();
    });
    signal.addEventListener('abort', () => {
      for (const queue of this.queues) queue.stop();
      this.clusterReconciler.close();
      this.experimentReconciler.close();
    });
    await Promise.all(this.informers.map((informer) => informer.run(signal)));
  }

  private addPrimitiveKind(primitiveKind: PrimitiveKind): void {
    const { kind, plural } = primitiveKind;
    const type = { apiVersion, kind, plural };
    const cache = this.watch<PrimitiveResource>({ type }, (key, previous, current) => {
      if (isSpecChange(previous, current)) queue.add(key);
    });
    const reconciler = new PrimitiveReconciler({
      type,
      kind: primitiveKind,
      api: this.options.api,
      statusWriter: this.statusWriter,
      cached: (key) => cache.get(key),
      cachedCluster: (key) => this.clusters.get(key),
      ownerCandidates: () => this.ownerCandidates(),
      adminOf: (key, uid) => this.clusterReconciler.adminOf(key, uid),
    });
    const queue = this.addQueue(kind, (key) => reconciler.reconcile(key));
    this.primitives.push({ kind, cache, queue });
  }

  private addExperiments(): ExperimentReconciler {
    const { api, defaultImage: image, metrics } = this.options;
    const cache = this.watch<ExperimentResource>({ type: experimentType }, (key, previous, current) => {
      if (isSpecChange(previous, current)) queue.add(key);
    });
    const reconciler = new ExperimentReconciler({
      api,
      image,
      statusWriter: this.statusWriter,
      metrics: new ChaosMetrics(metrics.registry, () => cache.values()),
      cachedCluster: (key) => this.clusters.get(key),
    });
    const queue = this.addQueue(experimentType.kind, (key) => reconciler.reconcile(key));
    return reconciler;
  }

  private *ownerCandidates(): Generator<OwnerCandidate> {
    for (const { kind, cache } of this.primitives) {
      for (const resource of cache.values()) yield { kind, resource };
    }
  }

  private enqueuePrimitivesOf(clusterKey: string): void {
    for (const { cache, queue } of this.primitives) {
      for (const [key, { metadata, spec }] of cache) {
        if (keyOf({ namespace: metadata.namespace, name: spec.cluster }) === clusterKey) queue.add(key);
      }
    }
  }

  private watch<Item extends LiveObject>(
    selection: Selection,
    onChange: (key: string, previous: Item | undefined, current: Item | undefined) => void,
  ): Map<string, Item> {
    const { api, watchNamespaces, logger } = this.options;
    const items = new Map<string, Item>();
    const store = (previous: Item | undefined, current: Item | undefined): void => {
      const metadata = (current ?? previous)?.metadata;
      if (metadata === undefined) return;
      const key = keyOf(metadata);
      if (current) items.set(key, current);
      else items.delete(key);
      onChange(key, previous, current);
    };
    for (const namespace of watchNamespaces.length > 0 ? watchNamespaces : [undefined])
      this.informers.push(
        new Informer<Item>({ api, selection: { ...selection, namespace }, logger, onChange: store }),
      );
    return items;
  }

  private addQueue(kind: string, reconcile: Reconcile): KeyQueue {
    const { metrics, logger, isLeader } = this.options;
    const queue = new KeyQueue({
      reconcile: (key) => (isLeader() ? reconcile(key) : Promise.resolve(null)),
      concurrency,
      clock: systemClock,
      onReconciled: (key, durationMs, error) => {
        metrics.reconcileSeconds.observe({ kind }, durationMs / 1000);
        // A conflict only means that the reconcile read an object that has changed since.
        if (error === null || isApiError(error, 409)) return;
        metrics.reconcileErrors.inc({ kind });
        logger.warn(
          { kind, resource: key, error: messageOf(error) },
          'a reconcile failed, and will be retried',
        );
      },
    });
    // Adding 0 makes the series exist before the first error.
    metrics.reconcileErrors.inc({ kind }, 0);
    metrics.queueDepths.set(kind, () => queue.depth);
    this.queues.push(queue);
    return queue;
  }
}

/** Ignores a change of status alone. Otherwise each reconcile's status write would trigger another reconcile. */
function isSpecChange(previous: LiveObject | undefined, current: LiveObject | undefined): boolean {
  const fingerprint = (object: LiveObject | undefined): string =>
    `${object?.metadata.uid} ${object?.metadata.generation} ${object?.metadata.deletionTimestamp} ${JSON.stringify(object?.metadata.annotations)}`;
  return fingerprint(previous) !== fingerprint(current);
}
