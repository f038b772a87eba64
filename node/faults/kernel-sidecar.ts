// Runs beside a node with NET_ADMIN, and puts its supervisor's rules into the pod's own network namespace.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmod, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { messageOf, systemCodeOf } from '../../base/errors.js';
import { type KernelRule, kernelRules, nftScript } from './kernel-rules.js';

const nftWithinMs = 3_000;

/** Returns its stop. The rules stay after that, until their timeouts. */
export async function serveKernelInjector(socketPath: string): Promise<() => void> {
  const server = createServer((request, response) => {
    json(request)
      .then((body) => applyRules(kernelRules.parse(body)))
      .then(
        () => response.end(),
        (error: unknown) => response.writeHead(500).end(messageOf(error)),
      );
  });
  await rm(socketPath, { force: true });
  await once(server.listen(socketPath), 'listening');
  // The supervisor is another user. Only this pod has the folder.
  await chmod(socketPath, 0o666);
  return (): void => void server.close();
}

/** Synchronous, so that two sets of rules cannot overtake each other. */
function applyRules(rules: readonly KernelRule[]): void {
  // nft refuses to read a script from a socket, which is what Node.js gives a child as its input.
  const script = nftScript(rules).trimEnd().replaceAll('\n', '; ');
  const { error, status, stderr } = spawnSync('nft', [script], { timeout: nftWithinMs, encoding: 'utf8' });
  if (systemCodeOf(error) === 'ENOENT')
    throw new Error('the image has no nft command. Install nftables in it');
  if (error) throw error;
  if (status !== 0) throw new Error(`nft refused the rules: ${stderr.split('\n')[0]}`);
}
