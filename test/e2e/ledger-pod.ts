// Runs in a pod. It writes until the key "stop" appears in the map "control", then prints its audit.
import { connect } from '../../client/index.js';
import { AuditedWriter } from '../support/audited-writer.js';

const atomix = await connect({ timeoutMs: 200_000, sessionTimeoutMs: 120_000 });
const control = await atomix.map('control');
const ledger = new AuditedWriter(await atomix.map('settings'), 4, 25);
while ((await control.get('stop')) === null) {
  console.log(JSON.stringify({ acknowledged: ledger.acknowledgedCount }));
  await new Promise((resolve) => setTimeout(resolve, 500));
}
console.log(JSON.stringify(await ledger.audit()));
await atomix.close();
