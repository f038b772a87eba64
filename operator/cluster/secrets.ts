import type { TlsOptions } from '../../client/options.js';
import { joinAddress } from '../../protocol/addresses.js';
import { standardPorts } from '../../protocol/ports.js';
import { type Role, secretKeys } from '../../protocol/secrets.js';
import { builtIn } from '../../kube/objects.js';
import { fileOf, keyPairOf, type Secret } from '../../kube/secret.js';
import { createAuthority, issueCertificate } from '../../client/admin/certificates.js';
import type { Children } from './children.js';
import {
  childMetadata,
  type ClusterResource,
  headlessHost,
  secretName,
  serviceHost,
} from '../../kube/cluster-names.js';

type Files = Record<string, string>;

/** Makes sure of the cluster's CA and its three certificates, keeping those that exist. Returns the admin's. */
export async function ensureSecrets(cluster: ClusterResource, children: Children): Promise<TlsOptions> {
  const { metadata, spec } = cluster;
  const serverName = serviceHost(metadata);
  const read = (name: string): Promise<Secret | null> => children.read<Secret>(cluster, builtIn.secret, name);
  const write = (name: string, files: Files, live: Secret | null): Promise<Secret> => {
    const data = Object.fromEntries(
      Object.entries(files).map(([key, text]) => [key, Buffer.from(text).toString('base64')]),
    );
    return children.write(
      builtIn.secret,
      { apiVersion: 'v1', kind: 'Secret', metadata: childMetadata(cluster, name), data },
      live,
    );
  };

  const authorityName = secretName(metadata, 'ca');
  const authoritySecret = await read(authorityName);
  const authority = keyPairOf(authoritySecret) ?? (await createAuthority(`atomix-ca-${metadata.uid}`));
  await write(
    authorityName,
    { [secretKeys.cert]: authority.cert, [secretKeys.key]: authority.key },
    authoritySecret,
  );

  const ensure = async (role: Role, others: Files): Promise<TlsOptions> => {
    const name = secretName(metadata, role);
    const live = await read(name);
    const kept = fileOf(live, secretKeys.ca) === authority.cert ? keyPairOf(live) : null;
    const { cert, key } =
      kept ?? (await issueCertificate(authority, role, role === 'peer' ? hostsOf(cluster) : []));
    const tls = { [secretKeys.ca]: authority.cert, [secretKeys.cert]: cert, [secretKeys.key]: key };
    await write(name, { ...others, ...tls, [secretKeys.serverName]: serverName }, live);
    return { ca: authority.cert, cert, key, serverName };
  };

  await ensure('peer', {});
  const clientFiles = { [secretKeys.address]: joinAddress(serverName, standardPorts.client) };
  const clientName = secretName(metadata, 'client');
  if (spec.security.clientAuth === 'None') await write(clientName, clientFiles, await read(clientName));
  else await ensure('client', clientFiles);
  return ensure('admin', { [secretKeys.address]: joinAddress(headlessHost(metadata), standardPorts.peer) });
}

function hostsOf({ metadata }: ClusterResource): string[] {
  return [
    serviceHost(metadata),
    `${metadata.name}.${metadata.namespace}`,
    metadata.name,
    `*.${headlessHost(metadata)}`,
  ];
}
