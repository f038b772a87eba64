import type { Server } from '@grpc/grpc-js';
import { type Envelope, PeerService } from '../../protocol/messages.js';
import type { TransportInjector } from '../faults/transport-injector.js';
import { asIs } from './framing.js';
import type { RawStream } from './incoming-stream.js';
import { decodeFrame } from './peer-frames.js';
import type { Guard } from './roles.js';

const accepted = Buffer.alloc(0);

export interface PeerServiceOptions {
  readonly guard: Guard;
  readonly injector: TransportInjector | undefined;
  readonly onEnvelope: (envelope: Envelope) => void;
  readonly onDamaged: () => void;
}

export function addPeerService(server: Server, options: PeerServiceOptions): void {
  const { guard, injector, onEnvelope, onDamaged } = options;
  const receive = (frame: Buffer): void => {
    const envelope = decodeFrame(frame);
    if (envelope === null) onDamaged();
    else if (!injector?.isCutFrom(envelope.fromAddress)) onEnvelope(envelope);
  };
  const deliver = (stream: RawStream): void => {
    const refusal = guard(stream);
    if (refusal) return void stream.emit('error', refusal);
    stream.write(accepted);
    stream.on('end', () => stream.end());
    stream.on('data', injector?.disturb(receive) ?? receive);
  };
  const definition = { ...PeerService.deliver, requestDeserialize: asIs, responseSerialize: asIs };
  server.addService({ deliver: definition }, { deliver });
}
