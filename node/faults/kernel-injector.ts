import { lookup } from 'node:dns/promises';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { splitAddress } from '../../base/addresses.js';
import type { Fault } from '../../protocol/messages.js';
import type { KernelRule } from './kernel-rules.js';

const sidecarTimeoutMs = 4_000;
const dnsTimeoutMs = 1_000;
const dnsCacheMs = 30_000;

/**
 * The supervisor's half of the kernel injector. It resolves peers to IP addresses, and sends packet filter rules to the
 * other half, a privileged sidecar process that installs them.
 */
export class KernelInjector {
  /** For each peer, when DNS last returned each IP address. Caches can disagree, so all recent addresses get rules. */
  private readonly knownIps = new Map<string, Map<string, number>>();
  private readonly lookups = new Map<string, Promise<unknown>>();
  /** Starts as true, because an earlier supervisor in this pod may have left rules in the kernel. */
  private mayHaveRules = true;
  /** Whether the kernel has rules, as last confirmed by the sidecar. */
  hasRules = false;
  private readonly socketPath: string;
  private readonly peerPort: number;

  constructor(socketPath: string, peerPort: number) {
    this.socketPath = socketPath;
    this.peerPort = peerPort;
  }

  /** Makes the kernel's rules match `faults`. Call it periodically, so that a fault follows a peer to a new address. */
  async reconcile(faults: readonly Fault[]): Promise<void> {
    if (faults.length === 0 && !this.mayHaveRules) return;
    const peers = new Set(faults.flatMap(({ fromPeers, toPeers }) => [...fromPeers, ...toPeers]));
    await Promise.race([Promise.all([...peers].map((peer) => this.lookUp(peer))), sleep(dnsTimeoutMs)]);
    const rules = faults.map((fault) => this.rulesOf(fault));
    // A request that fails may still have installed its rules, and a later call must then remove them.
    this.mayHaveRules = true;
    await this.send(rules.flat());
    this.mayHaveRules = this.hasRules = faults.length > 0;
    if (rules.some((ofFault) => ofFault.length === 0)) {
      throw new Error("the kernel injector found no IP address for a fault's peers. Check the cluster's DNS");
    }
  }

  private lookUp(peer: string): Promise<unknown> {
    const running = this.lookups.get(peer) ?? this.refreshIps(peer).finally(() => this.lookups.delete(peer));
    this.lookups.set(peer, running);
    return running;
  }

  /** A failed lookup leaves the peer's known addresses as they are. */
  private async refreshIps(peer: string): Promise<void> {
    const found = await lookup(splitAddress(peer).host, { all: true }).catch(() => null);
    if (found === null) return;
    const nowMs = performance.now();
    const recent = [...(this.knownIps.get(peer) ?? [])].filter(([, atMs]) => nowMs - atMs < dnsCacheMs);
    this.knownIps.set(peer, new Map([...recent, ...found.map(({ address }) => [address, nowMs] as const)]));
  }

  /** A peer connection carries messages one way only, so the destination port identifies the direction. */
  private rulesOf({ fromPeers, toPeers, effect, remainingMs }: Fault): KernelRule[] {
    const probability = effect?.$case === 'drop' ? effect.value.probability : 1;
    const rulesFor = (peer: string, chain: KernelRule['chain'], port: number): KernelRule[] => {
      const ips = [...(this.knownIps.get(peer)?.keys() ?? [])];
      return ips.map((peerIp) => ({ chain, peerIp, port, probability, remainingMs }));
    };
    return [
      ...fromPeers.flatMap((peer) => rulesFor(peer, 'input', this.peerPort)),
      ...toPeers.flatMap((peer) => rulesFor(peer, 'output', splitAddress(peer).port)),
    ];
  }

  private async send(rules: readonly KernelRule[]): Promise<void> {
    const signal = AbortSignal.timeout(sidecarTimeoutMs);
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request({ socketPath: this.socketPath, method: 'PUT', agent: false, signal }, resolve)
        .on('error', ({ message }) => reject(new Error(`the kernel injector does not answer (${message})`)))
        .end(JSON.stringify(rules));
    });
    const problem = await text(response);
    if (response.statusCode !== 200) throw new Error(problem);
  }
}
