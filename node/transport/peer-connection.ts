import { connect, type Socket } from 'node:net';
import { checkServerIdentity, connect as connectTls } from 'node:tls';
import { splitAddress } from '../../base/addresses.js';
import type { TlsOptions } from '../../client/options.js';
import { peerHello, peerAck } from './peer-frames.js';

const connectWithinMs = 3_000;
/**
 * The receiver sends an ack once a second while it is reading. Without acks we drop the connection, because TCP's own
 * retransmissions can back off for minutes after a network partition.
 */
const ackWithinMs = 5_000;

export interface ConnectionEvents {
  readonly onOpen: () => void;
  /** Called at most once, and never after `close`. */
  readonly onFailure: (reason: string) => void;
}

/** One outgoing connection to a peer. The frames sent in one turn of the event loop are batched into one write. */
export class PeerConnection {
  private socket: Socket;
  private unsent: Uint8Array[] = [];
  private unsentBytes = 0;
  private isOpen = false;
  private isClosed = false;
  private deadline: NodeJS.Timeout | null = null;
  private readonly events: ConnectionEvents;

  constructor(address: string, tls: TlsOptions | undefined, events: ConnectionEvents) {
    const { host, port } = splitAddress(address);
    this.events = events;
    this.expectAck(connectWithinMs);
    this.socket = this.failOnErrorOrClose(connect({ host, port, noDelay: true }));
    this.socket.write(peerHello, (error) => {
      if (error || this.isClosed) return;
      if (tls) this.socket = this.failOnErrorOrClose(upgradeToTls(this.socket, tls.serverName ?? host, tls));
      this.socket.on('data', (bytes: Buffer) => this.handleReply(bytes));
    });
  }

  get queuedBytes(): number {
    return this.unsentBytes + this.socket.writableLength;
  }

  send(frame: readonly Uint8Array[]): void {
    if (this.isOpen && this.unsent.length === 0) process.nextTick(() => this.flush());
    for (const piece of frame) {
      this.unsent.push(piece);
      this.unsentBytes += piece.length;
    }
  }

  close(): void {
    if (this.isOpen) this.flush();
    this.isClosed = true;
    clearTimeout(this.deadline ?? undefined);
    this.socket.destroy();
  }

  private flush(): void {
    if (this.isClosed || this.unsent.length === 0) return;
    const { socket } = this;
    socket.cork();
    for (const piece of this.unsent) socket.write(piece);
    socket.uncork();
    [this.unsent, this.unsentBytes] = [[], 0];
    if (this.deadline === null) this.expectAck(ackWithinMs);
  }

  private handleReply(bytes: Buffer): void {
    // Any reply but an ack is a refusal: a zero byte, and then the reason as text.
    if (bytes[0] !== peerAck[0]) return this.fail(bytes.toString('utf8', 1, 200));
    clearTimeout(this.deadline ?? undefined);
    this.deadline = null;
    if (this.isOpen) return;
    this.isOpen = true;
    this.events.onOpen();
    this.flush();
  }

  private expectAck(withinMs: number): void {
    this.deadline = setTimeout(() => this.fail(`no answer in ${withinMs} ms`), withinMs);
  }

  private failOnErrorOrClose(socket: Socket): Socket {
    socket.on('error', (error) => this.fail(error.message || String((error as NodeJS.ErrnoException).code)));
    return socket.on('close', () => this.fail('the peer closed the connection'));
  }

  private fail(reason: string): void {
    if (this.isClosed) return;
    this.isOpen = false;
    this.close();
    this.events.onFailure(reason);
  }
}

function upgradeToTls(socket: Socket, name: string, { ca, cert, key }: TlsOptions): Socket {
  return connectTls({
    socket,
    ca,
    cert,
    key,
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
  });
}
