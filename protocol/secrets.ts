/** The keys of the Secrets that the operator writes, which are also the file names where one is mounted. */
export const secretKeys = {
  address: 'address',
  ca: 'ca.crt',
  cert: 'tls.crt',
  key: 'tls.key',
  serverName: 'server-name',
} as const;

/** Where `connect()` looks for a Secret, unless ATOMIX_SECRET_DIR names another folder. */
export const secretMountPath = '/var/run/secrets/atomix';

/** A certificate's role is the organizational unit of its subject. */
export type Role = 'peer' | 'client' | 'admin';

/** The certificate of an AtomixClient has the role `client`, and a common name of this prefix and the resource's uid. */
export const clientNamePrefix = 'atomixclient-';
