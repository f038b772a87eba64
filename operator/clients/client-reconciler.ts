import { type ClusterResource, managedLabels } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, nameOf, ownerReferenceTo } from '../../kube/objects.js';
import type { Secret } from '../../kube/secret.js';
import { type OwnedCaches, OwnedObjects } from '../cluster/owned-objects.js';
import { refusalOf } from '../cluster/refusal.js';
import { type Issuing, writeCertificateSecret } from '../cluster/secrets.js';
import type { Cache } from '../runtime/cache.js';
import { Finalizer } from '../runtime/finalizers.js';
import {
  type DesiredCondition,
  falseCondition,
  type StatusWriter,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import { certificateOf, type ClientResource, clientType, clusterKeyOf } from './client-resource.js';
import type { ClusterAccess } from './cluster-access.js';

const clientLabel = 'atomix.io/client';
const readyRequeueMs = 5_000;
const busyRequeueMs = 1_000;

export interface ClientReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly owned: OwnedCaches;
  readonly clients: Cache<ClientResource>;
  readonly clusters: Cache<ClusterResource>;
  /** Returns undefined if the operator has not observed the cluster yet. */
  readonly accessOf: (cluster: ClusterResource) => ClusterAccess | undefined;
}

/** Writes each AtomixClient's Secret and status. The cluster's reconciler tells the nodes about its rights. */
export class ClientReconciler {
  private readonly secrets = new Map<string, { readonly uid: string; readonly objects: OwnedObjects }>();
  /** It makes `kubectl delete` return only once the nodes refuse the client. */
  private readonly finalizer: Finalizer;
  private readonly options: ClientReconcilerOptions;

  constructor(options: ClientReconcilerOptions) {
    this.options = options;
    this.finalizer = new Finalizer('atomix.io/revoke', { api: options.api, type: clientType });
  }

  async reconcile(key: string): Promise<{ requeueAfterMs: number } | null> {
    const { clients, clusters, statusWriter, accessOf } = this.options;
    const found = clients.get(key);
    if (found?.metadata.uid !== this.secrets.get(key)?.uid) this.secrets.delete(key);
    if (found === undefined) return null;
    if (!clusters.isKnown(nameOf(clusterKeyOf(found)).namespace)) return { requeueAfterMs: busyRequeueMs };
    const cached = clusters.get(clusterKeyOf(found));
    const cluster = cached?.metadata.deletionTimestamp ? undefined : cached;
    const access = cluster && accessOf(cluster);

    if (found.metadata.deletionTimestamp) {
      const isListed = access?.admitted.some(({ metadata }) => metadata.uid === found.metadata.uid);
      // A cluster that has never been founded has no nodes to tell.
      if (cluster?.status?.founding && (!access?.isInForce || isListed))
        return { requeueAfterMs: busyRequeueMs };
      await this.finalizer.set(found, false);
      return null;
    }
    const client = await this.finalizer.set(found, true);
    const ready = cluster ? await this.admit(key, client, access) : clusterNotFound(client);
    if (ready === null) return { requeueAfterMs: busyRequeueMs };
    const secretName = ready.holds ? secretNameOf(client) : client.status?.secretName;
    const written = await statusWriter.write(clientType, client, {
      fields: { secretName },
      conditions: { Ready: ready },
    });
    clients.recordWrite(found, written);
    return { requeueAfterMs: ready.isExpected ? busyRequeueMs : readyRequeueMs };
  }

  /** Returns null if the status should stay as it is for now. */
  private async admit(
    key: string,
    client: ClientResource,
    access: ClusterAccess | undefined,
  ): Promise<DesiredCondition | null> {
    const { uid, generation } = client.metadata;
    const refusal = access?.refusals.get(uid);
    if (refusal !== undefined) return falseCondition('NotAdmitted', refusal);
    const isAdmitted = access?.admitted.some(
      ({ metadata }) => metadata.uid === uid && metadata.generation === generation,
    );
    // A client that works must not seem broken whenever the operator restarts, or another client's rights change.
    const wasReady = client.status?.conditions?.some(
      (condition) =>
        condition.type === 'Ready' &&
        condition.status === 'True' &&
        condition.observedGeneration === generation,
    );
    const isInForce = wasReady || (access?.isInForce && access.isEnforced);
    if (!access?.issuing || !isAdmitted || !isInForce) {
      if (wasReady) return null;
      const needs = 'It must be serving, not be paused, and have no node of release 0.1.0.';
      return waitingCondition(
        'WaitingForCluster',
        `Waiting for the cluster to enforce this client's rights. ${needs}`,
      );
    }
    try {
      await this.ensureSecret(key, client, access.issuing);
      return trueCondition('Admitted', `Mount the Secret ${secretNameOf(client)}.`);
    } catch (error) {
      return refusalOf(error);
    }
  }

  private async ensureSecret(key: string, client: ClientResource, issuing: Issuing): Promise<void> {
    const { uid, name, namespace } = client.metadata;
    const owner = { kind: clientType.kind, metadata: client.metadata, label: clientLabel };
    const objects = this.secrets.get(key)?.objects ?? new OwnedObjects(this.options.owned, owner);
    this.secrets.set(key, { uid, objects });
    const metadata = {
      name: secretNameOf(client),
      namespace,
      labels: { ...managedLabels, [clientLabel]: name },
      ownerReferences: [ownerReferenceTo(clientType, client.metadata)],
    };
    const live = await objects.read<Secret>(builtIn.secret, metadata.name);
    await writeCertificateSecret(
      issuing,
      { metadata, live, wanted: certificateOf(client, issuing.cluster) },
      objects,
    );
  }
}

function secretNameOf({ metadata, spec }: ClientResource): string {
  return spec.secretName ?? `${metadata.name}-atomix`;
}

function clusterNotFound(client: ClientResource): DesiredCondition {
  const message = `The operator sees no AtomixCluster ${clusterKeyOf(client)}. Create it, in a namespace that the operator watches.`;
  return waitingCondition('ClusterNotFound', message);
}
