import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Role, secretKeys } from '../../protocol/secrets.js';

const serverName = 'atomix-test';

export function secretFolder(clusterFolder: string, role: Role): string {
  return join(clusterFolder, 'secrets', role);
}

/** A node listens beyond loopback only with certificates. The CA's key is not kept, as every node has the same one. */
export async function ensureSecrets(clusterFolder: string): Promise<void> {
  if (existsSync(join(secretFolder(clusterFolder, 'admin'), secretKeys.serverName))) return;
  const { createAuthority, issueCertificate } = await import('../../client/admin/certificates.js');
  const authority = await createAuthority('atomix-test-ca');
  for (const role of ['peer', 'admin'] as const) {
    const { cert, key } = await issueCertificate(authority, role, {
      hosts: role === 'peer' ? [serverName] : [],
    });
    const folder = secretFolder(clusterFolder, role);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    for (const [file, text] of Object.entries({ ca: authority.cert, cert, key, serverName })) {
      await writeFile(join(folder, secretKeys[file as keyof typeof secretKeys]), text, { mode: 0o600 });
    }
  }
}
