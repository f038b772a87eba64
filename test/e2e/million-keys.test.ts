import { partitionOf } from '../../protocol/placement.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Namespace, patiently, resource, testTimeoutMs } from './kubectl.js';
import { podProgram } from './ledger-client.js';
import { backupSecrets, startS3Pod } from './s3-pod.js';

const cleanup = cleanupAfter(afterAll);

test(
  'default pods hold a million entries through snapshots, a rebuilt member and a backup under load, and the backup restores',
  async () => {
    const space = await Namespace.create(cleanup);
    const store = (await startS3Pod(cleanup)).store('big');
    const cluster = 'atomixcluster/big';
    const partition = partitionOf('million', 3);
    const [leader, follower] = [`big-${partition}`, `big-${partition === 2 ? 1 : 2}`];
    const report = async () => JSON.parse(await space.run('logs load --tail=1')) as { puts: number };
    const metric = async (pod: string, series: string) => {
      const source = "fetch('http://127.0.0.1:9090/metrics').then((page) => page.text()).then(console.log)";
      const lines = (await space.run(`exec ${pod} -- node -e`, source)).split('\n');
      return Number(lines.find((line) => line.startsWith(series))?.split(' ')[1] ?? 0);
    };
    const snapshots = (pod: string, source: string) =>
      metric(pod, `atomix_snapshots_total{partition="${partition}",source="${source}"}`);
    const terms = async () => (await space.healthyCluster('big')).partitions.map(({ term }) => term);
    const logOfBackupPod = (name: string) =>
      eventually(async () => {
        const log = await space.run(`logs --follow --timestamps --tail=-1 -l atomix.io/backup-for=${name}`);
        expect(log).toContain('Peak memory');
        return [log.split('\n').at(0), log.split('\n').at(-1)];
      }, patiently);
    const slowly = { withinMs: 400_000, everyMs: 5_000 };

    await space.apply(resource('AtomixCluster', 'big'));
    await eventually(
      async () => expect(await space.field(cluster, '{.status.leaders}')).toBe('big-0,big-1,big-2'),
      patiently,
    );
    expect(await space.field(`pod/${leader}`, '{.spec.containers[0].resources.limits.memory}')).toBe('1Gi');
    const termsBefore = await terms();
    await space.runClient('load', 'big', await podProgram('test/e2e/million-keys-pod.ts'));
    await eventually(async () => expect((await report()).puts).toBeGreaterThan(1_001_000), slowly);
    const written = await snapshots(leader, 'written');
    await eventually(async () => expect(await snapshots(leader, 'written')).toBeGreaterThan(written), slowly);

    await space.apply(...backupSecrets, resource('AtomixBackup', 'big', { cluster: 'big', store }));
    const backupLog = await logOfBackupPod('big');
    await space.expectReady('atomixbackup/big');
    expect(await space.field('atomixbackup/big', '{.status.failedAttempts}')).toBe('');
    console.log(backupLog, await space.run('get atomixbackup/big'));
    expect(await terms()).toEqual(termsBefore);

    // The follower leads another partition, which it hands over. The loaded partition must keep its leader.
    await space.run(`delete pvc/data-${follower} pod/${follower}`);
    await eventually(async () => expect(await snapshots(follower, 'received')).toBeGreaterThan(0), slowly);
    expect((await terms())[partition]).toBe(termsBefore[partition]);

    await space.script(leader, "await (await atomix.map('control')).put('stop', true)");
    await space.run('wait --for=jsonpath={.status.phase}=Succeeded pod/load --timeout=4m');
    expect(await report()).toMatchObject({ errors: [] });
    expect(await space.atomix('big', 'map size million')).toBe(1_000_000);
    await space.run(`exec ${leader} -- atomix status --verify`);
    const restarts = '{.items[*].status.containerStatuses[0].restartCount}';
    expect(await space.field('pods -l atomix.io/cluster=big', restarts)).toBe('0 0 0');
    const peaks = [0, 1, 2].map((ordinal) => space.run(`exec big-${ordinal} -- grep VmHWM /proc/1/status`));
    console.log(await report(), await Promise.all(peaks));

    await space.run(`delete ${cluster}`);
    await space.apply(resource('AtomixCluster', 'copy', { bootstrap: { store } }));
    console.log(await logOfBackupPod('copy'));
    await space.expectReady('atomixcluster/copy');
    expect(await space.atomix('copy', 'map size million')).toBe(1_000_000);
    expect(await space.field('pods -l atomix.io/cluster=copy', restarts)).toBe('0 0 0');
  },
  2 * testTimeoutMs,
);
