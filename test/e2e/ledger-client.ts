import { build } from 'esbuild';
import { eventually } from '../support/eventually.js';
import { type Namespace, patiently } from './kubectl.js';

/** A program for a pod of our image, where the client is the package. */
export async function podProgram(path: string) {
  const bundle = await build({
    entryPoints: [path],
    bundle: true,
    format: 'esm',
    platform: 'node',
    write: false,
    plugins: [
      {
        name: 'client',
        setup: (bundler) =>
          bundler.onResolve({ filter: /client\/index/ }, () => ({ path: 'atomix-ts', external: true })),
      },
    ],
  });
  return bundle.outputFiles[0]!.text;
}

/** A pod that writes to the map "settings" until it is asked for its audit. */
export class LedgerClient {
  private constructor(
    private readonly space: Namespace,
    private readonly cluster: string,
  ) {}

  static async start(space: Namespace, cluster: string, secretName?: string) {
    await space.runClient('ledger', cluster, await podProgram('test/e2e/ledger-pod.ts'), secretName);
    const ledger = new LedgerClient(space, cluster);
    await ledger.expectWritesToGoOn();
    return ledger;
  }

  async lastReport() {
    return JSON.parse(await this.space.run('logs ledger --tail=1')) as {
      acknowledged: number;
      problems?: string[];
    };
  }

  async expectWritesToGoOn() {
    const { acknowledged } = await eventually(() => this.lastReport(), patiently);
    await eventually(
      async () => expect((await this.lastReport()).acknowledged).toBeGreaterThan(acknowledged + 50),
      patiently,
    );
  }

  /** No call has failed, every acknowledged write is there, and none was applied twice. Returns how many there were. */
  async expectCleanAudit(clusterSpace = this.space) {
    await clusterSpace.script(`${this.cluster}-0`, "await (await atomix.map('control')).put('stop', true)");
    await this.space.run('wait --for=jsonpath={.status.phase}=Succeeded pod/ledger --timeout=4m');
    const audit = await this.lastReport();
    console.log(audit);
    expect(audit).toEqual({ problems: [], errors: {}, acknowledged: expect.any(Number) });
    return audit.acknowledged;
  }
}
