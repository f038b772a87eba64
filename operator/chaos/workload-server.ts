// The HTTP server in a workload's pod. It receives the operator's updates, and afterwards serves the results.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { open } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { isLoopback, listenOn } from '../../base/addresses.js';
import type { WorkloadRun, WorkloadUpdate } from '../../chaos/experiment/workload-run.js';
import { resultFiles } from '../../chaos/report/results.js';
import type { TlsOptions } from '../../client/options.js';

export const workloadPort = 5682;
/** Where the operator posts the faults' times and whether to go on, and gets the run's state. Not a disk sync. */
export const syncPath = '/sync';

/** Derives the token that authenticates updates from the admin key, which the operator and the pod both have. */
export function workloadToken(adminTls: TlsOptions, experimentId: string): string {
  return createHmac('sha256', adminTls.key).update(experimentId).digest('hex');
}

/** Returns a function that closes the server. */
export async function serveWorkload(
  run: WorkloadRun,
  { folder, token }: { folder: string; token: string },
): Promise<() => void> {
  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<unknown> => {
    if (request.url === syncPath) {
      if (!isEqualInConstantTime(request.headers.authorization ?? '', `Bearer ${token}`))
        return response.writeHead(403).end();
      return response.end(JSON.stringify(run.sync((await json(request)) as WorkloadUpdate)));
    }
    // Results go only to loopback, where port-forwards arrive. So Kubernetes decides who may read the results.
    if (!isLoopback(request.socket.remoteAddress?.replace('::ffff:', '') ?? ''))
      return response.writeHead(403).end();
    const name = Object.values(resultFiles).find((file) => request.url === `/${file}`);
    const file = name && (await open(join(folder, name)).catch(() => null));
    return file ? pipeline(file.createReadStream(), response) : response.writeHead(404).end();
  };
  const server = createServer((request, response) => {
    answer(request, response).catch(() => response.destroy());
  });
  await listenOn(server, '::', workloadPort);
  return (): void => void server.close();
}

function isEqualInConstantTime(given: string, wanted: string): boolean {
  const [left, right] = [Buffer.from(given), Buffer.from(wanted)];
  return left.length === right.length && timingSafeEqual(left, right);
}
