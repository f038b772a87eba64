import { systemClock } from '../../base/clock.js';
import type { TlsOptions } from '../../client/index.js';
import { listen } from '../../node/transport/listener.js';
import { PeerConnection } from '../../node/transport/peer-connection.js';
import { encodeFrame } from '../../node/transport/peer-frames.js';
import { acceptPeers } from '../../node/transport/peer-service.js';
import type { NodeStatus } from '../../protocol/messages.js';
import type { Cleanup } from './cleanup.js';
import { eventually } from './eventually.js';

export function peerLink(cleanup: Cleanup, address: string, tls?: TlsOptions) {
  let onFailure: (reason: string) => void;
  const failure = new Promise<string>((resolve) => (onFailure = resolve));
  const connection = new PeerConnection(address, tls, { onOpen() {}, onFailure: onFailure! });
  cleanup.add(() => connection.close());
  return { failure, write: (bytes: Buffer) => connection.send([bytes]) };
}

/** Speaks to a node's peer port as another node would. The node answers each message at once, so the answers show what arrived. */
export async function fakePeer(cleanup: Cleanup, node: NodeStatus) {
  const port = await cleanup.ports();
  const fromAddress = `127.0.0.1:${port}`;
  const answers: { id: number; atMs: number }[] = [];
  const accept = acceptPeers(
    {
      tls: undefined,
      injector: undefined,
      onEnvelope: ({ body }) =>
        body?.$case === 'response' && answers.push({ id: body.value.id, atMs: systemClock.nowMs() }),
      onBytes: () => {},
      onDamaged: () => {},
    },
    (socket) => socket.destroy(),
  );
  cleanup.add(await listen('127.0.0.1', port, accept));
  const call = peerLink(cleanup, node.peerAddress);
  let lastId = 0;
  const send = () => {
    const body = { $case: 'request' as const, value: { id: ++lastId, partition: 0, body: undefined } };
    call.write(
      frameOf({
        clusterId: node.clusterId,
        fromId: `peer${port}`,
        fromAddress,
        toId: node.id,
        partition: 0,
        body,
      }),
    );
    return lastId;
  };

  const peer = {
    /** Sends messages numbered from 0, and gives the numbers of the answers in the order in which they came. */
    async exchange(count: number) {
      answers.length = 0;
      const first = lastId + 1;
      for (let sent = 0; sent < count; sent++) send();
      // A message is overtaken by one other at most, so the answer to a much later one comes after all of theirs.
      await eventually(() => (send(), expect(answers.some(({ id }) => id > first + count + 1)).toBe(true)));
      return answers.map(({ id }) => id - first).filter((number) => number >= 0 && number < count);
    },

    /** The least of several, which a busy machine lengthens least. */
    async roundTripMs(tries = 3) {
      const timesMs = [];
      while (timesMs.length < tries) {
        const [sentAtMs, id] = [systemClock.nowMs(), send()];
        const { atMs } = await eventually(() => ({ atMs: answers.find((answer) => answer.id === id)!.atMs }));
        timesMs.push(atMs - sentAtMs);
      }
      return Math.min(...timesMs);
    },
  };
  await peer.exchange(1);
  return peer;
}

export function frameOf(envelope: Parameters<typeof encodeFrame>[0]) {
  return Buffer.concat(encodeFrame(envelope));
}
