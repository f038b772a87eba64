// Connects the caches to the work queues, and so decides which changes trigger which reconciler.
import { setMaxListeners } from 'node:events';
import { systemClock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { type ClusterResource, clusterType } from '../kube/cluster-names.js';
import { isApiError, type KubeApi } from '../kube/kube-api.js';
import {
  builtIn,
  type HasMetadata,
  keyOf,
  type LiveObject,
  nameOf,
  type ResourceType,
} from '../kube/objects.js';
import { apiVersion } from '../protocol/resources/common.js';
import type { PrimitiveKind } from '../protocol/resources/primitive-kind.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import type { ClusterBackups } from './backups/backed-up-condition.js';
import { addBackupMetrics } from './backups/backup-metrics.js';
import { BackupReconciler } from './backups/backup-reconciler.js';
import {
  backedUpClusterOf,
  type BackupResource,
  backupType,
  type ScheduleResource,
  scheduleType,
} from './backups/backup-resources.js';
import { ScheduleReconciler } from './backups/schedule-reconciler.js';
import { ChaosMetrics } from './chaos/chaos-metrics.js';
import { ExperimentReconciler } from './chaos/experiment-reconciler.js';
import { type ExperimentResource, experimentType } from './chaos/experiment-resource.js';
import { ClientReconciler } from './clients/client-reconciler.js';
import { type ClientResource, clientType, clusterKeyOf } from './clients/client-resource.js';
import { ClusterReconciler } from './cluster/cluster-reconciler.js';
import { OwnedCaches } from './cluster/owned-objects.js';
import type { OperatorMetrics } from './operator-metrics.js';
import { primitiveKeyOf, type PrimitiveResource } from './primitives/ownership.js';
import { PrimitiveReconciler } from './primitives/primitive-reconciler.js';
import { Cache, type CacheOptions } from './runtime/cache.js';
import { KeyQueue, type Reconcile } from './runtime/key-queue.js';
import { falseCondition, type ResourceWithConditions, StatusWriter } from './runtime/status-writer.js';
import type { OperatorSettings } from './settings.js';

/** A reconcile can wait for seconds on unreachable nodes. High concurrency keeps that from delaying other resources. */
const concurrency = 32;
/** After this many failed reconciles in a row, the resource gets an Event that gives the error. */
const reportedFailureCount = 5;

export interface ControllerOptions {
  readonly api: KubeApi;
  /** An empty list means all namespaces. */
  readonly watchNamespaces: readonly string[];
  readonly identity: string;
  readonly settings: OperatorSettings;
  readonly isLeader: () => boolean;
  readonly metrics: OperatorMetrics;
  readonly logger: Logger;
}

interface Controller<Item extends HasMetadata> {
  readonly kind: string;
  readonly cache: Cache<Item>;
  readonly queue: KeyQueue;
}

interface ControllerParts<Item> extends Pick<CacheOptions<Item>, 'indexOf' | 'onChange'> {
  readonly reconcile: Reconcile;
  /** The caches that must have listed a resource's namespace before the resource is reconciled. */
  readonly needs?: () => readonly Pick<Cache<HasMetadata>, 'isKnown'>[];
}

export class Controllers {
  private readonly stopping = new AbortController();
  private readonly caches: Pick<Cache<HasMetadata>, 'run'>[] = [];
  private readonly queues: KeyQueue[] = [];
  private readonly clusters: Controller<ClusterResource>;
  private readonly clients: Controller<ClientResource>;
  private readonly primitives: Controller<PrimitiveResource>[];
  private readonly clusterReconciler: ClusterReconciler;
  private readonly experimentReconciler: ExperimentReconciler;
  private readonly statusWriter: StatusWriter;
  private readonly owned: OwnedCaches;
  private readonly options: ControllerOptions;

  constructor(options: ControllerOptions) {
    const { api, identity, settings, logger } = options;
    this.options = options;
    this.statusWriter = new StatusWriter(api, identity, logger);
    this.clusters = this.addController<ClusterResource>(clusterType, {
      reconcile: (key) => this.clusterReconciler.reconcile(key),
      onChange: (key, previous, current) => {
        // A primitive is reconciled through its partition's leader, so new leaders may let a waiting one go on.
        if (previous?.status?.leaders !== current?.status?.leaders) this.enqueuePrimitivesOf(key);
      },
    });
    this.owned = new OwnedCaches(api, (parts) => {
      const isStatefulSet = parts.selection.type === builtIn.statefulSet;
      return this.addCache({
        ...parts,
        onChange: isStatefulSet ? (key): void => this.clusters.queue.add(key) : undefined,
      });
    });
    this.clients = this.addClients();
    this.clusterReconciler = new ClusterReconciler({
      api,
      settings,
      statusWriter: this.statusWriter,
      owned: this.owned,
      clusters: this.clusters.cache,
      clients: this.clients.cache,
      backupsOf: this.addBackups(),
    });
    this.primitives = primitiveKinds.map((kind) => this.addPrimitiveKind(kind));
    this.experimentReconciler = this.addExperiments();
  }

  /** Nothing waits for all the caches, so a namespace or a kind that cannot be listed holds up no other. */
  start(): void {
    for (const queue of this.queues) queue.start();
    // Every informer listens to the signal, and Node.js would warn of a leak past ten.
    setMaxListeners(0, this.stopping.signal);
    for (const cache of this.caches) void cache.run(this.stopping.signal);
  }

  /** Resolves once the reconciles in progress have ended. */
  async stop(): Promise<void> {
    await Promise.all(this.queues.map((queue) => queue.stop()));
    this.stopping.abort();
    this.clusterReconciler.close();
    this.experimentReconciler.close();
  }

  private addClients(): Controller<ClientResource> {
    const controller = this.addController<ClientResource>(clientType, {
      reconcile: (key) => reconciler.reconcile(key),
      indexOf: clusterKeyOf,
      // The cluster's reconciler tells the nodes about rights, so a revocation must not wait for its next turn.
      onChange: (_, previous, current) => {
        const client = current ?? previous;
        if (client && isSpecChange(previous, current)) this.clusters.queue.add(clusterKeyOf(client));
      },
    });
    const reconciler: ClientReconciler = new ClientReconciler({
      api: this.options.api,
      statusWriter: this.statusWriter,
      owned: this.owned,
      clients: controller.cache,
      clusters: this.clusters.cache,
      accessOf: (cluster) => this.clusterReconciler.accessOf(cluster),
    });
    return controller;
  }

  /** Returns a function that looks up the backups and the schedules of a cluster. */
  private addBackups(): (cluster: ClusterResource) => ClusterBackups | null {
    const { api, settings, metrics } = this.options;
    const { statusWriter } = this;
    const backupReconciler = new BackupReconciler({
      api,
      statusWriter,
      settings,
      clusters: this.clusters.cache,
    });
    const backups: Cache<BackupResource> = this.addController<BackupResource>(backupType, {
      reconcile: (key) => backupReconciler.reconcile(backups.get(key)),
      indexOf: backedUpClusterOf,
      needs: () => [this.clusters.cache],
      // A schedule waits for its backup to finish, and then prunes.
      onChange: (key, previous, current) => {
        const owner = (current ?? previous)?.metadata.ownerReferences?.find(
          ({ kind }) => kind === scheduleType.kind,
        );
        if (owner) schedules.queue.add(keyOf({ ...nameOf(key), name: owner.name }));
      },
    }).cache;
    const schedules: Controller<ScheduleResource> = this.addController<ScheduleResource>(scheduleType, {
      reconcile: (key) => scheduleReconciler.reconcile(key),
      indexOf: backedUpClusterOf,
      needs: () => [backups, this.clusters.cache],
    });
    const scheduleReconciler = new ScheduleReconciler({
      api,
      statusWriter,
      schedules: schedules.cache,
      clusters: this.clusters.cache,
      backups,
    });
    addBackupMetrics(metrics.registry, () => backups.values());
    return ({ metadata }) => {
      if (!backups.isKnown(metadata.namespace) || !schedules.cache.isKnown(metadata.namespace)) return null;
      return {
        backups: backups.indexed(keyOf(metadata)),
        schedules: schedules.cache.indexed(keyOf(metadata)),
      };
    };
  }

  private addPrimitiveKind(primitiveKind: PrimitiveKind): Controller<PrimitiveResource> {
    const { kind, plural } = primitiveKind;
    const type = { apiVersion, kind, plural };
    const controller = this.addController<PrimitiveResource>(type, {
      reconcile: (key) => reconciler.reconcile(key),
      indexOf: primitiveKeyOf,
      // Otherwise a reconcile could miss the cluster, or another resource that declares the same primitive.
      needs: () => [this.clusters, ...this.primitives].map(({ cache }) => cache),
    });
    const reconciler: PrimitiveReconciler = new PrimitiveReconciler({
      type,
      kind: primitiveKind,
      api: this.options.api,
      statusWriter: this.statusWriter,
      cached: (key) => controller.cache.get(key),
      cachedCluster: (key) => this.clusters.cache.get(key),
      ownerCandidates: (own) =>
        this.primitives.flatMap((other) =>
          other.cache.indexed(primitiveKeyOf(own)).map((resource) => ({ kind: other.kind, resource })),
        ),
      adminOf: (key, uid) => this.clusterReconciler.adminOf(key, uid),
    });
    return controller;
  }

  private addExperiments(): ExperimentReconciler {
    const { api, settings, metrics } = this.options;
    const { cache } = this.addController<ExperimentResource>(experimentType, {
      reconcile: (key) => reconciler.reconcile(key),
      needs: () => [this.clusters.cache],
    });
    const reconciler: ExperimentReconciler = new ExperimentReconciler({
      api,
      settings,
      statusWriter: this.statusWriter,
      metrics: new ChaosMetrics(metrics.registry, () => cache.values()),
      cachedCluster: (key) => this.clusters.cache.get(key),
    });
    return reconciler;
  }

  private enqueuePrimitivesOf(clusterKey: string): void {
    for (const { cache, queue } of this.primitives) {
      for (const { metadata, spec } of cache.values()) {
        if (keyOf({ namespace: metadata.namespace, name: spec.cluster }) === clusterKey)
          queue.add(keyOf(metadata));
      }
    }
  }

  private addController<Item extends ResourceWithConditions>(
    type: ResourceType,
    { reconcile, needs = (): [] => [], indexOf, onChange }: ControllerParts<Item>,
  ): Controller<Item> {
    const { metrics, logger, isLeader } = this.options;
    const { kind } = type;
    const cache = this.addCache<Item>({
      selection: { type },
      indexOf,
      onChange: (key, previous, current) => {
        if (isSpecChange(previous, current)) queue.add(key);
        onChange?.(key, previous, current);
      },
    });
    const queue = new KeyQueue({
      reconcile,
      // A renewal of the Lease can be late and still succeed, so an operator that is not the leader now may be again.
      canRun: (key): boolean =>
        isLeader() && needs().every((needed) => needed.isKnown(nameOf(key).namespace)),
      concurrency,
      clock: systemClock,
      onReconciled: (key, durationMs, failure): void => {
        metrics.reconcileSeconds.observe({ kind }, durationMs / 1000);
        // A conflict only means that the reconcile read an object that has changed since.
        if (failure === null || isApiError(failure.error, 409)) return;
        const error = messageOf(failure.error);
        metrics.reconcileErrors.inc({ kind });
        logger.warn({ kind, resource: key, error }, 'a reconcile failed, and will be retried');
        const resource = cache.get(key);
        if (resource && failure.count === reportedFailureCount)
          void this.statusWriter.recordEvent(type, resource, falseCondition('ReconcileFailed', error));
      },
    });
    // Adding 0 makes the series exist before the first error.
    metrics.reconcileErrors.inc({ kind }, 0);
    metrics.queueDepths.set(kind, () => queue.depth);
    metrics.resources.set(kind, () => cache.values());
    this.queues.push(queue);
    return { kind, cache, queue };
  }

  private addCache<Item extends HasMetadata>(
    parts: Pick<CacheOptions<Item>, 'selection' | 'indexOf' | 'onChange'>,
  ): Cache<Item> {
    const { api, watchNamespaces, logger, metrics } = this.options;
    const cache = new Cache({ ...parts, api, watchNamespaces, logger });
    this.caches.push(cache);
    metrics.caches.push(cache);
    return cache;
  }
}

/** Ignores a change of status alone. Otherwise each reconcile's status write would trigger another reconcile. */
function isSpecChange(previous: LiveObject | undefined, current: LiveObject | undefined): boolean {
  const fingerprint = (object: LiveObject | undefined): string =>
    `${object?.metadata.uid} ${object?.metadata.generation} ${object?.metadata.deletionTimestamp} ${JSON.stringify(object?.metadata.annotations)}`;
  return fingerprint(previous) !== fingerprint(current);
}
