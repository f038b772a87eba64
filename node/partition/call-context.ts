import type { Holding, Outcome } from '../../protocol/messages.js';
import type { CallContext, EventSink, ApplyTime } from '../primitives/state-machine.js';
import type { Session } from './session.js';

/** Who makes a call, and when. */
export interface Caller {
  readonly moment: ApplyTime;
  /** The session that will hold anything that the call acquires, such as a lock. */
  readonly session: Session;
  /** Names the primitive and the client's handle, which state machines call the owner. */
  readonly holding: Holding;
}

/** What a state machine sees of the call that it applies. Every call creates one, so the work is done lazily. */
export class SessionCallContext implements CallContext {
  readonly nowMs: number;
  readonly wallMs: number;
  readonly events: EventSink;
  /** The further pages of a result that is too large for one reply. */
  pages: Outcome[] | undefined;
  private readonly caller: Caller;

  constructor(caller: Caller, events: EventSink) {
    this.nowMs = caller.moment.nowMs;
    this.wallMs = caller.moment.wallMs;
    this.events = events;
    this.caller = caller;
  }

  get owner(): string {
    return this.caller.session.ownerName(this.caller.holding.owner);
  }

  registerOwner(): string {
    this.caller.session.addHolding(this.caller.holding);
    return this.owner;
  }

  addPage(page: Outcome): void {
    (this.pages ??= []).push(page);
  }
}
