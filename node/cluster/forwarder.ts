import type { Clock } from '../../base/clock.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import { refusal, reply, type Request, type Response } from '../../protocol/messages.js';
import { pollWaitMs, type Respond } from '../partition/polls.js';

const replyWithinMs = 2_000;
const idLimit = 2 ** 32;

interface ForwardedRequest {
  readonly to: string;
  /** Null for a request to a device's master. */
  readonly partition: number | null;
  readonly bytes: number;
  readonly deadlineMs: number;
  readonly respond: Respond;
}

/** Forwards requests to a partition's leader or a device's master, and relays the replies. Only the client retries. */
export class Forwarder {
  private readonly waiting = new Map<number, ForwardedRequest>();
  private bytes = 0;
  private lastId: number;
  private readonly clock: Clock;
  private readonly send: (to: string, request: Request) => void;

  constructor(clock: Clock, send: (to: string, request: Request) => void) {
    this.clock = clock;
    this.send = send;
    // Ids start at a random number, so that a late reply to this node's previous incarnation matches no new request.
    this.lastId = Math.floor(clock.random() * idLimit);
  }

  forward(to: string, request: Request, respond: Respond): void {
    const kind = request.body?.$case;
    const bytes = estimateBytes(request.body);
    // Keep-alives get twice the room of other requests, so that load does not make sessions expire.
    const roomBytes = limits.forwardedBytesInFlight * (kind === 'keepAlive' ? 2 : 1);
    if (this.bytes + bytes > roomBytes) {
      return respond(
        refusal(failed('Overloaded', 'this node is forwarding too much. Make fewer calls at once.')),
      );
    }
    const id = (this.lastId = (this.lastId + 1) % idLimit);
    const deadlineMs = this.clock.nowMs() + replyWithinMs + (kind === 'poll' ? pollWaitMs : 0);
    this.waiting.set(id, {
      to,
      partition: kind === 'flows' ? null : request.partition,
      bytes,
      deadlineMs,
      respond,
    });
    this.bytes += bytes;
    this.send(to, { ...request, id });
  }

  receive(from: string, { id, body, leaderAddress }: Response): void {
    if (body === undefined || this.waiting.get(id)?.to !== from) return;
    // `noEffect` promises that the request changed nothing. It is cleared because a peer link may duplicate a request,
    // and one of the duplicates may be refused while another is applied.
    this.take(id)?.({ body, leaderAddress, noEffect: false });
  }

  /** Fails each request that has timed out, or whose target node is no longer the right node to ask. */
  expire(isStillTarget: (to: string, partition: number | null) => boolean): void {
    const nowMs = this.clock.nowMs();
    for (const [id, { to, partition, deadlineMs }] of this.waiting) {
      if (nowMs < deadlineMs && isStillTarget(to, partition)) continue;
      const target = partition === null ? "a device's master" : `the leader of partition ${partition}`;
      this.take(id)?.(reply(failed('Unavailable', `${target} did not answer.`)));
    }
  }

  private take(id: number): Respond | undefined {
    const forwarded = this.waiting.get(id);
    this.waiting.delete(id);
    this.bytes -= forwarded?.bytes ?? 0;
    return forwarded?.respond;
  }
}
