import { once } from 'node:events';
import { hostname } from 'node:os';
import { connect } from 'atomix-ts';

const atomix = await connect({ timeoutMs: 60_000 });
const elector = await atomix.leaderElector('leaders', { electionTimeoutMillis: 5_000 });

// Closing hands the lead on at once, where a kill takes the election timeout.
process.once('SIGTERM', () => atomix.close());

try {
  for (;;) {
    console.log('standing by');
    const lead = await elector.lead('scheduler', hostname());
    console.log(`leading in term ${lead.term}`);
    // The leader's work goes here. It stops on lead.signal, and passes lead.term to whatever it writes to.
    if (!lead.signal.aborted) await once(lead.signal, 'abort');
    console.log(`no longer leading: ${lead.signal.reason.message}`);
  }
} catch (error) {
  if (error.code !== 'Closed') throw error;
}
