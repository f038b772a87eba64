/**
 * Node.js's flags for a node's process. Most of what a node allocates is either stored or dead at once, so a larger
 * young generation only takes memory. And the collector gets threads by the number of cores, not always four.
 */
export const nodeRuntimeFlags: readonly string[] = ['--max-semi-space-size=4', '--v8-pool-size=0'];
