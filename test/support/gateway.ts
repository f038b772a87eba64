import { Client, credentials, type ServiceError, status } from '@grpc/grpc-js';
import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { eventually } from './eventually.js';
import { atomixScript, type TestCluster, toArray } from './test-cluster.js';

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

interface Codec {
  encode(message: never): { finish(): Uint8Array };
  decode(bytes: Uint8Array): unknown;
}
interface Service {
  fullName: string;
  methods: Record<string, { name: string; requestType: Codec; responseType: Codec }>;
}

/** Makes a function that calls a method on the named primitive, and gives its responses. All calls share a connection. */
export function dial(cleanup: Cleanup, address: string) {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.use_local_subchannel_pool': 1 });
  cleanup.add(() => client.close());
  const open = (service: Service, method: string, name: string, fields: object = {}) => {
    const { name: methodName, requestType, responseType } = service.methods[method]!;
    const request = { ...(requestType.decode(new Uint8Array()) as object), id: { name }, ...fields };
    const bytes = Buffer.from(requestType.encode(request as never).finish());
    const decode = (response: Buffer) => responseType.decode(response);
    return client.makeServerStreamRequest(`/${service.fullName}/${methodName}`, () => bytes, decode, null);
  };
  const call = async (...words: Parameters<typeof open>) => (await toArray<unknown>(open(...words)))[0];
  return { open, call };
}

export const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => 'OK',
    ({ code }: ServiceError) => status[code],
  );
