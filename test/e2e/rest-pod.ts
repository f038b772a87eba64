// Runs in a pod. It makes REST calls through the Service with no retry, and reports how they went.
import { readFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';

const file = (name: string) => readFileSync(`/var/run/secrets/atomix/${name}`, 'utf8');
const target = {
  ca: file('ca.crt'),
  cert: file('tls.crt'),
  key: file('tls.key'),
  port: 5680,
  method: 'POST',
};
const host = `${file('server-name')}.cluster.local`;
const report = { ok: 0, failures: [] as string[] };

function increment(agent: Agent | false) {
  return new Promise<unknown>((resolve) => {
    request({ ...target, host, path: '/v1/atomic-counter/calls/inc', agent }, (response) =>
      response.resume().on('end', () => resolve(response.statusCode)),
    )
      .on('error', resolve)
      .end();
  });
}

async function keepCalling(agent: Agent | false, pauseMs: number) {
  for (;;) {
    const outcome = await increment(agent);
    if (outcome === 200) report.ok++;
    else report.failures.push(String(outcome));
    await sleep(pauseMs);
  }
}

void keepCalling(false, 50);
void keepCalling(new Agent({ keepAlive: true }), 5);
void keepCalling(new Agent({ keepAlive: true }), 2_000);
setInterval(() => console.log(JSON.stringify({ ...report, failures: report.failures.slice(0, 20) })), 500);
