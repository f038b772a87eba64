import type { Socket } from 'node:net';
import { pino } from 'pino';
import { listen } from '../../node/transport/listener.js';
import { PeerLinks } from '../../node/transport/peer-links.js';
import { acceptPeers } from '../../node/transport/peer-service.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';

const cleanup = cleanupAfter(afterEach);

test('a node is lost when it takes no connection, and not when a link to it breaks', async () => {
  const port = await cleanup.ports();
  const common = { tls: undefined, injector: undefined };
  const sockets: Socket[] = [];
  const lost: string[] = [];
  let arrivals = 0;
  const accept = acceptPeers(
    { ...common, onEnvelope: () => arrivals++, onBytes() {}, onDamaged() {} },
    () => {},
  );
  const stopListening = await listen('127.0.0.1', port, (socket) => (sockets.push(socket), accept(socket)));
  cleanup.add(stopListening);
  const logger = pino({ enabled: false });
  const links = new PeerLinks({ ...common, logger, onDropped() {}, onUnreachable: (id) => lost.push(id) });
  cleanup.add(() => links.close());
  const envelope = { clusterId: 'c', fromId: 'A', fromAddress: '', toId: 'B', partition: 0, body: undefined };
  const sendUntil = (check: () => void) =>
    eventually(() => (links.send(`127.0.0.1:${port}`, envelope), check()));

  await sendUntil(() => expect(arrivals).toBeGreaterThan(0));
  sockets[0]!.resetAndDestroy();
  arrivals = 0;
  await sendUntil(() => expect([sockets.length, arrivals > 0]).toEqual([2, true]));
  expect(lost).toEqual([]);

  stopListening();
  sockets[1]!.destroy();
  await sendUntil(() => expect(lost).toEqual(['B']));
});
