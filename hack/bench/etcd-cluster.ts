import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { messageOf } from '../../base/errors.js';
import type { BenchCase } from '../../bench/cases.js';
import { measure } from '../../bench/measure.js';
import type { OpenCases } from '../../bench/run-cases.js';
import { type BenchCluster, serverName, type BenchSettings } from './bench-cluster.js';
import { buildGoLoad, openGoCases, startGoLoad } from './go-load.js';

const run = promisify(execFile);
const ordinals = [0, 1, 2];
const leaderTimeoutMs = 60_000;
const transactionPutsMax = 128;

/** Builds the Go program that sends load to etcd, and returns etcd's version. */
export async function prepareEtcd(): Promise<string> {
  try {
    const { stdout } = await run('etcd', ['--version']);
    await buildGoLoad();
    return /\d+\.\d+\.\d+/.exec(stdout)?.[0] ?? '';
  } catch (cause) {
    const remedy =
      'Put etcd and Go on the PATH. hack/offline-kind builds an etcd into the bin folder of its cache.';
    throw new Error(`cannot prepare etcd (${messageOf(cause).trim()}). ${remedy}`, { cause });
  }
}

/** Three etcd members with default settings, except that the quota is raised so that the large values fit. */
export class EtcdCluster implements BenchCluster {
  private readonly members: ChildProcess[];
  private readonly settings: BenchSettings;

  constructor(settings: BenchSettings) {
    this.settings = settings;
    this.members = ordinals.map((ordinal) => this.launch(ordinal));
  }

  async open(cases: readonly BenchCase[]): Promise<OpenCases> {
    const { secretDir, roundMs } = this.settings;
    const endpoints = [this.url(await this.waitForLeader(), 'client')];
    return await openGoCases(cases, { endpoints, secretDir, roundMs });
  }

  pids(): number[] {
    return this.members.flatMap(({ pid }) => pid ?? []);
  }

  async measureFailoverMs(): Promise<number> {
    const leader = await this.waitForLeader();
    const endpoints = ordinals.map((ordinal) => this.url(ordinal, 'client'));
    // Given no cases, the client writes until its input closes, and then prints its longest wait for a write.
    const client = await startGoLoad({ endpoints });
    await kill(this.members[leader]);
    client.input.end();
    const longestMs = Number(await client.nextLine());
    this.members[leader] = this.launch(leader);
    return longestMs;
  }

  /**
   * Stores the keys, kills every member, and returns the time from starting them until the first read succeeds. Each
   * key is written once, which spares etcd the replay of a history of overwrites.
   */
  async measureRestartMs({ keys, valueBytes }: BenchCase): Promise<number> {
    const leader = await this.waitForLeader();
    const value = randomBytes(valueBytes).toString('base64');
    const putMany = (number: number): Promise<unknown> => {
      const first = number * transactionPutsMax;
      const success = Array.from({ length: Math.min(transactionPutsMax, keys - first) }, (_, offset) => ({
        requestPut: { key: btoa(`key-${first + offset}`), value },
      }));
      return this.post(leader, 'txn', { success });
    };
    await measure({ inFlight: 8, call: putMany }, (calls) => calls * transactionPutsMax < keys);
    await this.stop();

    const startedAtMs = performance.now();
    for (const ordinal of ordinals) this.members[ordinal] = this.launch(ordinal);
    while (!(await this.post(leader, 'range', { key: btoa('key-0') }).catch(() => null))) {
      if (performance.now() - startedAtMs > leaderTimeoutMs) throw new Error('etcd did not come back.');
      await sleep(20);
    }
    const restartMs = performance.now() - startedAtMs;
    const { count } = await this.post(leader, 'range', {
      key: btoa('key-'),
      rangeEnd: btoa('key.'),
      countOnly: true,
    });
    if (Number(count) !== keys) throw new Error(`etcd has ${count} of ${keys} keys after the restart.`);
    return restartMs;
  }

  async stop(): Promise<void> {
    await Promise.all(this.members.map(kill));
  }

  /** Calls a method of etcd's key-value service, through its JSON gateway. */
  private async post(ordinal: number, method: string, request: object): Promise<{ count?: string }> {
    const url = `${this.url(ordinal, 'client')}/v3/kv/${method}`;
    const response = await fetch(url, { method: 'POST', body: JSON.stringify(request) });
    if (!response.ok) throw new Error(`etcd refused a ${method}: ${await response.text()}`);
    return (await response.json()) as { count?: string };
  }

  private launch(ordinal: number): ChildProcess {
    const { folder, secretDir } = this.settings;
    const [client, peer] = [this.url(ordinal, 'client'), this.url(ordinal, 'peer')];
    const flags = [
      `--name=etcd-${ordinal}`,
      `--data-dir=${join(folder, `etcd-${ordinal}`)}`,
      `--listen-client-urls=${client}`,
      `--advertise-client-urls=${client}`,
      `--listen-peer-urls=${peer}`,
      `--initial-advertise-peer-urls=${peer}`,
      `--listen-metrics-urls=${this.url(ordinal, 'metrics')}`,
      `--initial-cluster=${ordinals.map((other) => `etcd-${other}=${this.url(other, 'peer')}`).join()}`,
      `--quota-backend-bytes=${8 * 2 ** 30}`,
      '--log-level=error',
    ];
    for (const side of secretDir === undefined ? [] : ['', 'peer-']) {
      flags.push(`--${side}cert-file=${secretDir}/tls.crt`, `--${side}key-file=${secretDir}/tls.key`);
      flags.push(`--${side}trusted-ca-file=${secretDir}/ca.crt`, `--${side}client-cert-auth`);
    }
    return spawn('etcd', flags, { stdio: 'ignore' });
  }

  private url(ordinal: number, use: 'client' | 'peer' | 'metrics'): string {
    const port = this.settings.basePort + 10 * ordinal + ['client', 'peer', 'metrics'].indexOf(use);
    const isSecure = this.settings.secretDir !== undefined && use !== 'metrics';
    return isSecure ? `https://${serverName}:${port}` : `http://127.0.0.1:${port}`;
  }

  /** Waits until every member has a leader, and returns the leader's ordinal. */
  private async waitForLeader(): Promise<number> {
    const metricsOf = async (ordinal: number): Promise<string> =>
      (await fetch(`${this.url(ordinal, 'metrics')}/metrics`)).text();
    for (const endMs = performance.now() + leaderTimeoutMs; performance.now() < endMs; await sleep(200)) {
      const pages = await Promise.all(ordinals.map((ordinal) => metricsOf(ordinal).catch(() => '')));
      const leader = pages.findIndex((page) => page.includes('\netcd_server_is_leader 1'));
      if (leader >= 0 && pages.every((page) => page.includes('\netcd_server_has_leader 1'))) return leader;
    }
    throw new Error(`etcd elected no leader. Check that the ports from ${this.settings.basePort} are free.`);
  }
}

async function kill(member: ChildProcess | undefined): Promise<void> {
  if (member?.kill('SIGKILL')) await once(member, 'exit');
}
