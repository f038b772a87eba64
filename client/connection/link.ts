import { type Cancel, type Clock, noop } from '../../base/clock.js';
import { failed } from '../../protocol/errors.js';
import { type ClusterDescription, reply, type RequestBody, type Response } from '../../protocol/messages.js';
import type { Dial, OnReply, Stream } from './transport.js';

const pingRequest: RequestBody = { $case: 'describeCluster', value: {} };
const tickIntervalMs = 500;
const pingAfterSilenceMs = 2 * tickIntervalMs;
/**
 * The client pings after it has sent nothing for this long while it awaits replies. When a large reply arrives slowly,
 * nothing else would show the node that the client is alive.
 */
const pingAfterUnheardMs = 5_000;
const provenAfterMs = 30_000;

export interface LinkOptions {
  readonly address: string;
  readonly dial: Dial;
  readonly clock: Clock;
  /** How long the node may leave a ping unanswered. */
  readonly pingTimeoutMs: number;
  /** Called with the node's description of its cluster. Returns why that is the wrong cluster, or null to accept it. */
  readonly onCluster: (cluster: ClusterDescription) => string | null;
  /**
   * `mayBeSlow` is true if the link connected but then timed out, before it had carried any results or lasted for
   * `provenAfterMs`. A network that is only slow looks like that.
   */
  readonly onEnd: (reason: string, mayBeSlow: boolean) => void;
}

/** One connection to one node. Every request gets a reply, which is an `Unavailable` failure if the connection ends. */
export class Link {
  readonly address: string;
  /** True once the node has answered a ping and has shown that it belongs to the expected cluster. */
  isReady = false;
  private readonly waiting = new Map<number, OnReply>();
  private lastId = 0;
  private silentMs = 0;
  private unheardMs = 0;
  private ageMs = 0;
  private hasCarriedResults = false;
  private isDraining = false;
  private isEnded = false;
  private cancelTick: Cancel = noop;
  private readonly stream: Stream;
  private readonly options: LinkOptions;

  constructor(options: LinkOptions) {
    this.options = options;
    this.address = options.address;
    this.stream = options.dial(options.address, {
      onResponse: (response) => this.receive(response),
      onBytes: () => (this.silentMs = 0),
      onEnd: (reason) => this.end(reason),
    });
    this.ping();
    this.scheduleTick();
  }

  send(partition: number, body: RequestBody, onReply: OnReply): void {
    // A request's id is a uint32 on the wire, and a node uses 0 for its signs of progress.
    const id = (this.lastId = (this.lastId % (2 ** 32 - 1)) + 1);
    this.unheardMs = 0;
    this.waiting.set(id, onReply);
    this.stream.send({ id, partition, body });
  }

  /** Ends the link as soon as every request in flight has its reply. */
  drain(): void {
    this.isDraining = true;
    if (this.waiting.size === 0) this.end('it was replaced');
  }

  end(reason: string, mayBeSlow = false): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.isReady = false;
    this.cancelTick();
    this.stream.close();
    this.options.onEnd(reason, mayBeSlow);
    const lost = reply(failed('Unavailable', `the connection to ${this.address} ended: ${reason}`));
    for (const onReply of this.waiting.values()) onReply(lost);
    this.waiting.clear();
  }

  private receive({ id, body, noEffect, leaderAddress }: Response): void {
    if (this.isEnded) return;
    const onReply = this.waiting.get(id);
    this.waiting.delete(id);
    this.silentMs = 0;
    this.hasCarriedResults ||= body?.$case === 'results';
    body ??= failed('OutcomeUnknown', 'the reply is of an unknown kind.');
    onReply?.({ body, noEffect, leaderAddress });
    if (this.isDraining) this.drain();
  }

  private ping(): void {
    // The node answers a ping itself, so the choice of partition 0 is arbitrary.
    this.send(0, pingRequest, ({ body }) => {
      if (this.isEnded) return;
      if (body.$case !== 'cluster')
        return this.end(body.$case === 'failure' ? body.value.message : 'a bad reply');
      const mismatch = this.options.onCluster(body.value);
      if (mismatch === null) this.isReady = true;
      else this.end(mismatch);
    });
  }

  /**
   * Pings a node that has left requests unanswered for a second, and ends the link if the silence goes on. It counts
   * timer ticks instead of reading the clock, so that a pause of this process is not blamed on the node.
   */
  private scheduleTick(): void {
    this.cancelTick = this.options.clock.after(tickIntervalMs, () => {
      this.scheduleTick();
      this.ageMs += tickIntervalMs;
      if (this.waiting.size === 0) return;
      this.silentMs += tickIntervalMs;
      this.unheardMs += tickIntervalMs;
      if (this.silentMs === pingAfterSilenceMs || this.unheardMs === pingAfterUnheardMs) this.ping();
      if (this.silentMs >= pingAfterSilenceMs + this.options.pingTimeoutMs) {
        const isProven = this.hasCarriedResults || this.ageMs >= provenAfterMs;
        this.end(`no answer in ${this.silentMs} ms`, this.isReady && !isProven);
      }
    });
  }
}
