import { crc32 } from 'node:zlib';
import type { SnapshotPiece, SnapshotReceipt } from '../../protocol/messages.js';
import type { LeaderState } from '../raft/leader-state.js';
import type { FrozenState } from './snapshot-codec.js';

/** This delay doubles with each resend of a piece, so that a slow link is not flooded. */
const resendAfterTicks = 20;
const resendsMax = 4;
/** After a transfer has been abandoned, no new transfer begins for this long, to any follower. */
const retryAfterTicks = 20;

interface Transfer {
  readonly frozen: FrozenState;
  piece: SnapshotPiece;
  waitedTicks: number;
  resendCount: number;
}

export interface SnapshotSenderParts {
  readonly leaderState: LeaderState;
  readonly freeze: () => FrozenState;
  readonly send: (to: string, piece: SnapshotPiece) => void;
}

/** Sends a snapshot of the live state to each follower that is behind the log in memory, one piece at a time. */
export class SnapshotSender {
  private readonly transfers = new Map<string, Transfer>();
  private transferCount = 0;
  private backoffTicks = 0;
  private readonly parts: SnapshotSenderParts;

  constructor(parts: SnapshotSenderParts) {
    this.parts = parts;
  }

  /** The index of the snapshot that is being sent to a follower, or undefined if none is being sent. */
  indexFor(id: string): number | undefined {
    return this.transfers.get(id)?.frozen.start.index;
  }

  tick(): void {
    const { leaderState } = this.parts;
    for (const [id, transfer] of this.transfers) {
      if (leaderState.followers.get(id)?.mode === 'snapshot') this.resendIfLate(id, transfer);
      else this.end(id);
    }
    if (this.backoffTicks-- > 0) return;
    for (const [id, { mode }] of leaderState.followers) {
      if (mode === 'snapshot' && !this.transfers.has(id) && leaderState.isActive(id)) this.begin(id);
    }
  }

  receive(from: string, receipt: SnapshotReceipt): void {
    const transfer = this.transfers.get(from);
    if (transfer === undefined) return;
    const { piece, frozen } = transfer;
    if (receipt.term !== piece.term || receipt.transfer !== piece.transfer) return;
    if (!receipt.accepted) return this.abandon(from);
    if (receipt.sequence !== piece.sequence) return;
    if (piece.last) {
      this.end(from);
      this.parts.leaderState.followers.get(from)?.becomeProbe(frozen.start.index);
    } else {
      this.sendNext(from, frozen, { transfer: piece.transfer, sequence: piece.sequence + 1 });
    }
  }

  close(): void {
    for (const id of this.transfers.keys()) this.end(id);
  }

  private end(id: string): void {
    this.transfers.get(id)?.frozen.scope.release();
    this.transfers.delete(id);
  }

  private begin(id: string): void {
    this.sendNext(id, this.parts.freeze(), { transfer: ++this.transferCount, sequence: 0 });
  }

  private sendNext(id: string, frozen: FrozenState, position: { transfer: number; sequence: number }): void {
    const next = frozen.scope.isReleased ? undefined : frozen.chunks.next().value;
    if (next === undefined) return this.abandon(id);
    const { term } = this.parts.leaderState;
    const piece = { ...position, term, chunk: next.bytes, checksum: crc32(next.bytes), last: next.last };
    this.transfers.set(id, { frozen, piece, waitedTicks: 0, resendCount: 0 });
    this.parts.send(id, piece);
  }

  private resendIfLate(id: string, transfer: Transfer): void {
    if (++transfer.waitedTicks < resendAfterTicks * 2 ** transfer.resendCount) return;
    if (++transfer.resendCount > resendsMax || !this.parts.leaderState.isActive(id)) return this.abandon(id);
    transfer.waitedTicks = 0;
    this.parts.send(id, transfer.piece);
  }

  private abandon(id: string): void {
    this.end(id);
    this.backoffTicks = retryAfterTicks;
  }
}
