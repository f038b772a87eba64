// What an AtomixClient's rules allow, and how a node recognizes the client.
import type { PeerCertificate } from 'node:tls';
import { failed, type Failed } from '../../protocol/errors.js';
import type { ClientRights } from '../../protocol/messages.js';
import { clientNamePrefix } from '../../protocol/secrets.js';

export type Right = 'read' | 'write';

export function hasRight({ rules }: ClientRights, right: Right, name: string): boolean {
  return rules.some(
    (rule) =>
      (rule.mayWrite || right === 'read') &&
      (rule.isPrefix ? name.startsWith(rule.name) : name === rule.name),
  );
}

/**
 * Returns the uid of the AtomixClient that a verified certificate belongs to, or undefined for a certificate with full
 * rights. A connection that has just closed shows no certificate, and gets a uid that has no rights.
 */
export function clientUidOf(certificate: Partial<PeerCertificate> | null | undefined): string | undefined {
  if (!certificate?.raw) return 'unknown';
  const commonNames = [certificate.subject?.CN ?? []].flat();
  return commonNames.find((name) => name.startsWith(clientNamePrefix))?.slice(clientNamePrefix.length);
}

export const revoked: Failed = failed(
  'PermissionDenied',
  "this certificate's AtomixClient has been deleted, or the cluster no longer admits it. Apply one, and mount its Secret.",
);

export const foreignSession: Failed = failed(
  'PermissionDenied',
  'that session belongs to another client. Open a session with this certificate.',
);

export function readDenied(name?: string): Failed {
  return failed('PermissionDenied', `this client may not read ${describe(name)}. ${remedy('read')}`);
}

export function writeDenied(name?: string): Failed {
  return failed(
    'PermissionDenied',
    `this client may not create or change ${describe(name)}. ${remedy('write')}`,
  );
}

function describe(name: string | undefined): string {
  return name === undefined ? 'this primitive' : JSON.stringify(name);
}

function remedy(right: Right): string {
  return `Add it to spec.${right} of the AtomixClient.`;
}
