import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { createAuthority, issueCertificate, type KeyPair } from '../../admin/certificates.js';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { connect, type TlsOptions } from '../../client/index.js';
import { NodeProcess } from '../../local/node-process.js';
import { localPorts } from '../../protocol/node-addresses.js';
import type { Role } from '../../protocol/secrets.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { peerLink } from '../support/fake-peer.js';
import { rawStream } from '../support/raw-stream.js';
import { atomixScript, metric } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const serverName = 'demo.test.svc';
let authority: KeyPair;
let nodes: NodeProcess[];
let peerSecret: string;

async function identity(role: Role, issuer = authority): Promise<TlsOptions> {
  return {
    ...(await issueCertificate(issuer, role, { hosts: [serverName] })),
    ca: authority.cert,
    serverName,
  };
}

function secretDir(
  { ca, cert, key }: TlsOptions,
  more: Record<string, string> = {},
  folder = cleanup.folder(),
) {
  const files = { 'ca.crt': ca, 'tls.crt': cert, 'tls.key': key, 'server-name': serverName, ...more };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

function admin(node: NodeProcess, tls: TlsOptions | undefined) {
  const connection = new GrpcNodeAdmin(node.peerAddress, tls);
  cleanup.add(() => connection.close());
  return connection;
}

beforeAll(async () => {
  authority = await createAuthority('test');
  const [folder, basePort] = [cleanup.folder(), await cleanup.ports()];
  peerSecret = secretDir(await identity('peer'));
  nodes = ['MutualTLS', 'None'].map(
    (clientAuth, ordinal) =>
      new NodeProcess({
        name: `n${ordinal}`,
        folder,
        ports: localPorts(basePort, ordinal),
        command: [process.execPath, atomixScript],
        extraArguments: [`--secret-dir=${peerSecret}`, `--client-auth=${clientAuth}`],
      }),
  );
  cleanup.add(() => Promise.all(nodes.map((node) => node.kill())));
  await Promise.all(nodes.map((node) => node.start()));
  const tls = await identity('admin');
  const founders = await Promise.all(nodes.map((node) => admin(node, tls).status()));
  const list = { generation: 1, declaredOnly: false, clientCount: 0, replicationFactor: 2, nodes: founders };
  await admin(nodes[0]!, tls).bootstrap({ clusterId: 'tls', partitionCount: 1, founders: list });
});

test('a mounted client Secret is all that connect needs, and a write crosses the peer link', async () => {
  const atomix = await connect({
    secretDir: secretDir(await identity('client'), { address: nodes[0]!.clientAddress }),
  });
  cleanup.add(() => atomix.close());
  expect(await (await atomix.map('m')).put('a', 1)).toMatchObject({ version: 1 });
});

test('with clientAuth None the client port is open, and the peer port is not', async () => {
  const atomix = await connect({ address: nodes[1]!.clientAddress });
  cleanup.add(() => atomix.close());
  expect(await (await atomix.map('open')).size()).toBe(0);
  await expect(admin(nodes[1]!, undefined).status()).rejects.toMatchObject({ code: 'Unavailable' });
});

test("no certificate and another cluster's are refused on the client port", async () => {
  const foreign = await identity('client', await createAuthority('another'));
  for (const tls of [undefined, foreign]) {
    const stream = rawStream(cleanup, nodes[0]!.clientAddress, { tls });
    stream.send({ $case: 'describeCluster', value: {} });
    expect(await stream.failure).toMatchObject({ code: status.UNAVAILABLE });
  }
});

test("a client's certificate is refused on the peer port, and an admin's cannot speak Raft", async () => {
  await expect(admin(nodes[0]!, await identity('client')).status()).rejects.toThrow(/role admin or peer/);
  for (const role of ['client', 'admin'] as const) {
    const link = peerLink(cleanup, nodes[0]!.peerAddress, await identity(role));
    expect(await link.failure).toBe('this needs a certificate of the role peer');
  }
});

test("no certificate and another cluster's peer certificate are refused on the peer port", async () => {
  const foreign = await identity('peer', await createAuthority('another'));
  for (const tls of [undefined, foreign, { ...foreign, cert: '', key: '' }]) {
    const link = peerLink(cleanup, nodes[0]!.peerAddress, tls);
    link.write(Buffer.from([1, 0, 0, 0, 0]));
    expect(await link.failure).toMatch(/closed|ECONNRESET|alert|no answer/);
  }
  await expect(admin(nodes[0]!, foreign).status()).rejects.toMatchObject({ code: 'Unavailable' });
  expect(await metric(nodes[0]!, 'atomix_peer_messages_damaged_total')).toBe(0);
});

test('a Secret that is missing or incomplete is named', async () => {
  await expect(connect({ secretDir: cleanup.folder() })).rejects.toThrow(/holds no Secret/);
  const spoiled = secretDir({ ...(await identity('client')), key: 'not a key' });
  await expect(connect({ secretDir: spoiled })).rejects.toThrow(/cannot be used/);
});

test('a node takes new certificates on each port, keeps its connections, and ignores files that do not fit', async () => {
  const [node] = nodes as [NodeProcess];
  const atomix = await connect({ address: node.clientAddress, tls: await identity('client') });
  cleanup.add(() => atomix.close());
  const counter = await atomix.counter('renewed');
  const next = await createAuthority('next');
  const renewed = async (role: Role) => ({ ...(await identity(role, next)), ca: next.cert });
  const peer = await renewed('peer');

  secretDir({ ...peer, key: authority.key }, {}, peerSecret);
  await eventually(async () => {
    await admin(node, await identity('admin')).status();
    expect(readFileSync(node.logPath, 'utf8')).toContain('keeping the earlier certificates');
  });
  secretDir(peer, {}, peerSecret);
  await eventually(async () => admin(node, await renewed('admin')).status());
  const tls = await renewed('client');
  await (await connect({ address: node.clientAddress, tls })).close();
  const request = get({
    host: '127.0.0.1',
    port: node.ports.rest,
    path: '/v1/status',
    ...tls,
    servername: serverName,
    agent: false,
  });
  expect(await once(request, 'response')).toMatchObject([{ statusCode: 200 }]);
  expect(await counter.increment()).toBe(1);
  await expect(admin(node, await identity('admin')).status()).rejects.toMatchObject({ code: 'Unavailable' });
});
