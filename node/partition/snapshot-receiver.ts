import { crc32 } from 'node:zlib';
import type { SnapshotPiece, SnapshotReceipt } from '../../protocol/messages.js';
import type { SnapshotInfo, SnapshotWriter } from '../storage/snapshot-file.js';
import { type RestoredState, StateRestorer } from './snapshot-codec.js';

const abandonAfterTicks = 1_200;

interface Transfer {
  readonly from: string;
  readonly term: number;
  /** A leader numbers its transfers in increasing order, so a lower number in the same term is stale. */
  readonly number: number;
  readonly writer: SnapshotWriter;
  readonly restorer: StateRestorer;
  nextSequence: number;
  isWriting: boolean;
  idleTicks: number;
}

export interface ReceivedSnapshot extends RestoredState {
  readonly from: string;
  readonly term: number;
  readonly info: SnapshotInfo;
}

export interface SnapshotReceiverParts {
  readonly newWriter: () => SnapshotWriter;
  readonly send: (to: string, receipt: SnapshotReceipt) => void;
  /** Returns true if the snapshot was installed. Otherwise the receiver deletes the file. */
  readonly install: (snapshot: ReceivedSnapshot) => boolean;
  readonly onError: (error: unknown) => void;
}

/** Writes a leader's snapshot to disk and builds a new state from it, piece by piece, while the old state is in use. */
export class SnapshotReceiver {
  private transfer: Transfer | null = null;
  private readonly parts: SnapshotReceiverParts;

  constructor(parts: SnapshotReceiverParts) {
    this.parts = parts;
  }

  /** The caller has checked that the piece is from the current leader. */
  receive(from: string, piece: SnapshotPiece): void {
    if (crc32(piece.chunk) !== piece.checksum) return;
    if (this.transfer?.term === piece.term && this.transfer.number > piece.transfer) return;
    if (this.transfer?.term !== piece.term || this.transfer.number !== piece.transfer) {
      if (piece.sequence > 0) return this.sendReceipt(from, piece, false);
      this.begin(from, piece);
    }
    const { transfer } = this;
    if (transfer === null || transfer.isWriting) return;
    transfer.idleTicks = 0;
    if (piece.sequence < transfer.nextSequence) this.sendReceipt(from, piece, true);
    if (piece.sequence === transfer.nextSequence) void this.writePiece(transfer, piece);
  }

  tick(): void {
    if (this.transfer && ++this.transfer.idleTicks > abandonAfterTicks) this.abandon();
  }

  abandon(): void {
    // If a write is in progress, `writePiece` discards the file once that write ends.
    if (this.transfer?.isWriting === false) void this.transfer.writer.discard();
    this.transfer = null;
  }

  private begin(from: string, { term, transfer: number }: SnapshotPiece): void {
    this.abandon();
    const [writer, restorer] = [this.parts.newWriter(), new StateRestorer()];
    this.transfer = {
      from,
      term,
      number,
      writer,
      restorer,
      nextSequence: 0,
      isWriting: false,
      idleTicks: 0,
    };
  }

  private async writePiece(transfer: Transfer, piece: SnapshotPiece): Promise<void> {
    const { from, term, writer, restorer } = transfer;
    let snapshot: ReceivedSnapshot | null = null;
    transfer.isWriting = true;
    try {
      restorer.add(piece.chunk);
      await writer.add(piece.chunk);
      // `finish` only returns the state built so far, so it is safe to call before the last piece.
      const restored = restorer.finish();
      if (piece.last) snapshot = { ...restored, from, term, info: await writer.finish(restored.start.index) };
    } catch (error) {
      this.parts.onError(error);
      this.sendReceipt(from, piece, false);
      if (this.transfer === transfer) this.transfer = null;
    }
    transfer.isWriting = false;
    if (this.transfer !== transfer) return writer.discard();

    transfer.nextSequence++;
    this.sendReceipt(from, piece, true);
    if (snapshot === null) return;
    this.transfer = null;
    if (!this.parts.install(snapshot)) await writer.discard();
  }

  private sendReceipt(to: string, { term, transfer, sequence }: SnapshotPiece, accepted: boolean): void {
    this.parts.send(to, { term, transfer, sequence, accepted });
  }
}
