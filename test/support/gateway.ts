import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { eventually } from './eventually.js';
import { atomixScript, type TestCluster } from './test-cluster.js';

/** Runs `atomix gateway` in a process of its own, and returns without waiting for it to listen. */
export function launchGateway(cleanup: Cleanup, port: number, ...flags: string[]) {
  const run = launch(process.execPath, [atomixScript, 'gateway', `--port=${port}`, ...flags]);
  cleanup.add(() => run.child.kill('SIGKILL') && run.ended);
  const says = (text: string) =>
    eventually(() => expect(run.output.stdout + run.output.stderr).toContain(text));
  return { ...run, says, address: `127.0.0.1:${port}` };
}

export async function startGateway(cleanup: Cleanup, { nodes }: TestCluster, ...flags: string[]) {
  const address = `--address=${nodes.map((node) => node.clientAddress).join()}`;
  const gateway = launchGateway(cleanup, await cleanup.ports(), address, ...flags);
  await gateway.says('the gateway is listening');
  return gateway;
}
