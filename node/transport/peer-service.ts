import type { Server } from '@grpc/grpc-js';
import { Envelope, PeerService } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { asIs } from './framing.js';
import { type RawStream, readMessages } from './incoming-stream.js';
import type { Guard } from './roles.js';

const accepted = Buffer.alloc(0);

export function addPeerService(server: Server, node: AtomixNode, guard: Guard): void {
  const deliver = (stream: RawStream): void => {
    const refusal = guard(stream);
    if (refusal) return void stream.emit('error', refusal);
    stream.write(accepted);
    stream.on('end', () => stream.end());
    readMessages(stream, Envelope, (envelope) => node.receive(envelope));
  };
  const definition = { ...PeerService.deliver, requestDeserialize: asIs, responseSerialize: asIs };
  server.addService({ deliver: definition }, { deliver });
}
