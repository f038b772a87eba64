// A sidecar container with NET_ADMIN. It installs the supervisor's nftables rules in the pod's network namespace.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmod, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { messageOf, systemCodeOf } from '../../base/errors.js';
import { type KernelRule, kernelRulesSchema, nftScript } from './kernel-rules.js';

const nftTimeoutMs = 3_000;

/** Returns a function that stops the server. Installed rules then stay in effect until they time out. */
export async function serveKernelInjector(socketPath: string): Promise<() => void> {
  const server = createServer((request, response) => {
    json(request)
      .then((body) => applyRules(kernelRulesSchema.parse(body)))
      .then(
        () => response.end(),
        (error: unknown) => response.writeHead(500).end(messageOf(error)),
      );
  });
  await rm(socketPath, { force: true });
  await once(server.listen(socketPath), 'listening');
  // The supervisor runs as another user. The socket is still private, because only this pod mounts its folder.
  await chmod(socketPath, 0o666);
  return (): void => void server.close();
}

/** Synchronous, so that sets of rules are applied in the order in which they arrive. */
function applyRules(rules: readonly KernelRule[]): void {
  // The script is an argument because Node.js gives a child a socket as stdin, and nft refuses to read from a socket.
  const script = nftScript(rules).trimEnd().replaceAll('\n', '; ');
  const { error, status, stderr } = spawnSync('nft', [script], { timeout: nftTimeoutMs, encoding: 'utf8' });
  if (systemCodeOf(error) === 'ENOENT')
    throw new Error('the image has no nft command. Install nftables in it');
  if (error) throw error;
  if (status !== 0) throw new Error(`nft refused the rules: ${stderr.split('\n')[0]}`);
}
