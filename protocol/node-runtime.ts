/**
 * The Node.js flags for a node's process. Most of a node's allocations are either kept for long or garbage at once, so
 * a larger young generation would only waste memory. A pool size of 0 sizes V8's thread pool by the number of cores,
 * in place of the default of four threads.
 */
export const nodeRuntimeFlags: readonly string[] = ['--max-semi-space-size=4', '--v8-pool-size=0'];

/** The operator sets `--stop-delay-seconds` through this variable, because an earlier image would refuse the flag. */
export const stopDelayVariable = 'ATOMIX_STOP_DELAY_SECONDS';
