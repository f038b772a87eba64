import { type ClusterResource, secretName } from '../../kube/cluster-names.js';
import { keyOf, type LiveObject, type ResourceType } from '../../kube/objects.js';
import { clientKind, type ClientSpec, type ClientStatus } from '../../protocol/resources/client.js';
import { apiVersion } from '../../protocol/resources/common.js';
import { clientNamePrefix } from '../../protocol/secrets.js';
import type { WantedCertificate } from '../cluster/issuer.js';

export type ClientResource = LiveObject<ClientSpec, ClientStatus>;

export const clientType: ResourceType = { apiVersion, kind: clientKind.kind, plural: clientKind.plural };

export function clusterKeyOf({ metadata, spec }: ClientResource): string {
  return keyOf({ namespace: spec.clusterNamespace ?? metadata.namespace, name: spec.cluster });
}

/** The certificate names the uid, so that a new AtomixClient of the same name does not revive a revoked certificate. */
export function certificateOf(
  { metadata: { uid } }: ClientResource,
  cluster: ClusterResource,
): WantedCertificate {
  const name = `${secretName(cluster.metadata, 'client')}-${uid}`;
  return { name, role: 'client', commonName: clientNamePrefix + uid, hosts: [] };
}
