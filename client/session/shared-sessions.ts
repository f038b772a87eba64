import { checkId, checkSessionTimeout } from '../../protocol/checks.js';
import { errorOf, hasCode, partlyDone } from '../../protocol/errors.js';
import type { RequestBody } from '../../protocol/messages.js';
import type { ClientCore } from '../client-core.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';

/**
 * Opens, renews and closes the sessions of REST callers and CLI commands. Such a session is called shared because any
 * node or process that knows its id can act for it. It has the same id in every partition, and is tied to no
 * connection, so its user must renew it.
 */
export class SharedSessions {
  private readonly core: ClientCore;

  constructor(core: ClientCore) {
    this.core = core;
  }

  async open(timeoutMs: number, options: CallOptions): Promise<string> {
    checkSessionTimeout(timeoutMs, "a session's timeout in milliseconds");
    // An empty id asks partition 0 to choose one, which is then used in every partition. The cluster must choose,
    // because a caller whose rights come from an AtomixClient resource may use only ids that start with that
    // resource's uid. The cluster adds this prefix.
    const first = { $case: 'openSession', value: { sessionId: '', timeoutMs } } as const;
    const sessionId = expectCase(await this.core.request(0, first, options), 'sessionId');
    await this.requestAll({ $case: 'openSession', value: { sessionId, timeoutMs } }, options);
    return sessionId;
  }

  /** Throws `SessionExpired` if any partition has ended the session. */
  async renew(sessionId: string, options: CallOptions): Promise<void> {
    checkId(sessionId);
    // A shared session makes no writes of its own, so it has no results to confirm.
    await this.requestAll({ $case: 'keepAlive', value: { sessionId, settledSequence: 0 } }, options);
  }

  async close(sessionId: string, options: CallOptions): Promise<void> {
    checkId(sessionId);
    try {
      await this.requestAll({ $case: 'closeSession', value: sessionId }, options);
    } catch (error) {
      // Unless the request itself was refused, the error becomes `OutcomeUnknown`. Some partitions may have ended the
      // session, including those whose reply did not arrive.
      throw hasCode(error, 'InvalidArgument') || hasCode(error, 'PermissionDenied')
        ? error
        : partlyDone(error);
    }
  }

  private async requestAll(body: RequestBody, options: CallOptions): Promise<void> {
    for (const answer of await this.core.requestAll(body, options)) {
      if (answer.$case === 'failure') throw errorOf(answer.value);
    }
  }
}
