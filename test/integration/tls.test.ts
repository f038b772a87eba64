import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { NodeProcess } from '../../chaos/drivers/node-process.js';
import { GrpcNodeAdmin } from '../../client/admin/node-admin.js';
import { connect, type TlsOptions } from '../../client/index.js';
import { createAuthority, issueCertificate, type KeyPair } from '../../client/admin/certificates.js';
import { PeerService } from '../../protocol/messages.js';
import { localPorts } from '../../protocol/ports.js';
import type { Role } from '../../protocol/secrets.js';
import { cleanupAfter } from '../support/cleanup.js';
import { rawStream } from '../support/raw-stream.js';
import { atomixScript } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const serverName = 'demo.test.svc';
let authority: KeyPair;
let nodes: NodeProcess[];

async function identity(role: Role, issuer = authority): Promise<TlsOptions> {
  return { ...(await issueCertificate(issuer, role, [serverName])), ca: authority.cert, serverName };
}

function secretDir({ ca, cert, key }: TlsOptions, more: Record<string, string> = {}) {
  const folder = cleanup.folder();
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
  const [folder, basePort, peerSecret] = [
    cleanup.folder(),
    await cleanup.ports(),
    secretDir(await identity('peer')),
  ];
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
  await admin(nodes[0]!, tls).found({ clusterId: 'tls', partitionCount: 1, founders: list });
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
    const stream = rawStream(cleanup, nodes[0]!.peerAddress, {
      path: PeerService.deliver.path,
      tls: await identity(role),
    });
    expect(await stream.failure).toMatchObject({ code: status.PERMISSION_DENIED });
  }
});

test('a Secret that is missing or incomplete is named', async () => {
  await expect(connect({ secretDir: cleanup.folder() })).rejects.toThrow(/holds no Secret/);
  const spoiled = secretDir({ ...(await identity('client')), key: 'not a key' });
  await expect(connect({ secretDir: spoiled })).rejects.toThrow(/cannot be used/);
});
