import type { Holding, Outcome } from '../../protocol/messages.js';
import type { CallContext, EventSink, Moment } from '../primitives/machine.js';
import type { Session } from './session.js';

/** Who makes a call, and when. */
export interface Caller {
  readonly moment: Moment;
  /** The one that holds whatever the call takes. */
  readonly session: Session;
  readonly holding: Holding;
}

/** Made for every call, so it does nothing until a machine asks. */
export class SessionCallContext implements CallContext {
  readonly nowMs: number;
  readonly wallMs: number;
  readonly events: EventSink;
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

  claim(): string {
    this.caller.session.hold(this.caller.holding);
    return this.owner;
  }

  addPage(page: Outcome): void {
    (this.pages ??= []).push(page);
  }
}
