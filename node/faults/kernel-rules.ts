import { isIP } from 'node:net';
import { z } from 'zod';
import { limits } from '../../protocol/limits.js';

const table = 'inet atomix_chaos';
const probabilityScale = 1_000_000;

/** The sidecar container that runs `nft` is privileged, so it accepts only this data and never a script. */
export const kernelRulesSchema = z.array(
  z.strictObject({
    chain: z.enum(['input', 'output']),
    peerIp: z.union([z.ipv4(), z.ipv6()]),
    /** The port on which the receiving node listens for other nodes. Packets to its other ports are not dropped. */
    port: z.int().min(1).max(65_535),
    probability: z.number().min(0).max(1),
    remainingMs: z.int().min(1).max(limits.faultMs),
  }),
);

export type KernelRule = z.infer<typeof kernelRulesSchema>[number];

/** Builds an nft script that atomically replaces our table, and touches no other table. */
export function nftScript(rules: readonly KernelRule[]): string {
  // Adding the table first lets the deletion succeed even if the table did not exist.
  const lines = [`add table ${table}`, `delete table ${table}`];
  if (rules.length > 0) {
    // Priority -10 runs these chains just before the ordinary filter chains, which have priority 0.
    const chains = ['input', 'output'].map(
      (hook) => `add chain ${table} ${hook} { type filter hook ${hook} priority -10; }`,
    );
    lines.push(`add table ${table}`, ...chains, ...rules.flatMap(linesOf));
  }
  return `${lines.join('\n')}\n`;
}

/** Puts the address in a set with a timeout, so the kernel heals the fault even if all our processes have died. */
function linesOf({ chain, peerIp, port, probability, remainingMs }: KernelRule, number: number): string[] {
  const [type, protocol] = isIP(peerIp) === 4 ? ['ipv4_addr', 'ip'] : ['ipv6_addr', 'ip6'];
  const set = `peer${number}`;
  const timeout = `${Math.floor(remainingMs / 1000)}s${remainingMs % 1000}ms`;
  const peer = `${protocol} ${chain === 'input' ? 'saddr' : 'daddr'} @${set}`;
  const threshold = Math.floor(probability * probabilityScale);
  const chance = threshold < probabilityScale ? `numgen random mod ${probabilityScale} < ${threshold} ` : '';
  return [
    `add set ${table} ${set} { type ${type}; flags timeout; }`,
    `add element ${table} ${set} { ${peerIp} timeout ${timeout} }`,
    `add rule ${table} ${chain} ${peer} tcp dport ${port} ${chance}drop`,
  ];
}
