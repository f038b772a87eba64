import type { ClientCore } from '../client-core.js';
import type { Binding } from '../calls/binding.js';

export const flowTableKind = 'FlowTable';

/** Flows are not in the log, so a backup and a restore reach them as a client does. */
export function bindFlowTable(core: ClientCore, name: string, timeoutMs: number): Promise<Binding> {
  const holder = { owner: 0, ownerSession: '', isBorrowed: true };
  return core.bind(flowTableKind, name, { holder, defaultTimeoutMs: timeoutMs });
}
