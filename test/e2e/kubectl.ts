import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import type { Condition } from '../../protocol/resources/common.js';
import type { Cleanup } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript } from '../support/test-cluster.js';

/** Named in every call, so that these tests can never reach another cluster. */
export const context = 'kind-atomix';

export const patiently = { withinMs: 240_000, everyMs: 1_000 };
export const testTimeoutMs = 900_000;
export const step = (name: string, body: () => Promise<void>) => test(name, body, testTimeoutMs);

export async function kubectl(args: readonly string[], input?: string) {
  const { code, stdout, stderr } = await launch('kubectl', ['--context', context, ...args], { input }).ended;
  if (code !== 0) throw new Error(`kubectl ${args.join(' ')}: ${stderr}`);
  return stdout.trim();
}

export async function helm(line: string, namespace = 'atomix-system') {
  const flags = ['--kube-context', context, '--namespace', namespace];
  const { code, stdout, stderr } = await launch('helm', [...line.split(' '), ...flags]).ended;
  if (code !== 0) throw new Error(`helm ${line}: ${stdout}${stderr}`);
  return stdout;
}

/** Changes values of the installed chart. */
export function setValues(flags: string) {
  return helm(`upgrade atomix charts/atomix --reset-then-reuse-values --wait --timeout 4m ${flags}`);
}

/** Runs Docker or Podman, whichever runs kind's hosts. */
export async function engine(...words: string[]) {
  const name =
    process.env.KIND_EXPERIMENTAL_PROVIDER ??
    (spawnSync('docker', ['info']).status === 0 ? 'docker' : 'podman');
  const { code, stdout, stderr } = await launch(name, words).ended;
  if (code !== 0) throw new Error(`${name} ${words.join(' ')}: ${stderr}`);
  return stdout.trim();
}

export function operatorImage() {
  return new Namespace('atomix-system').field('deploy/atomix-operator', '{..containers[0].image}');
}

export function operatorMetrics() {
  const source = "fetch('http://127.0.0.1:9090/metrics').then((page) => page.text()).then(console.log)";
  return kubectl(['-n', 'atomix-system', 'exec', 'deploy/atomix-operator', '--', 'node', '-e', source]);
}

export async function operatorMetric(series: RegExp) {
  return Number(series.exec(await operatorMetrics())![1]);
}

export async function restartOperator() {
  await kubectl(['-n', 'atomix-system', 'delete', 'pod', '--all']);
  await eventually(
    async () => expect(await operatorMetric(/^atomix_operator_is_leader (\d)/m)).toBe(1),
    patiently,
  );
}

/** Waits until the operator has reconciled clusters this many more times. */
export async function awaitReconciles(count: number) {
  const passes = () => operatorMetric(/reconcile_seconds_count\{kind="AtomixCluster"\} (\d+)/);
  const before = await eventually(passes, patiently);
  await eventually(async () => expect(await passes()).toBeGreaterThanOrEqual(before + count), patiently);
}

export async function scaleOperator(replicas: number) {
  await kubectl(['-n', 'atomix-system', 'scale', 'deploy/atomix-operator', `--replicas=${replicas}`]);
  if (replicas > 0) return;
  await eventually(
    async () => expect(await kubectl(['-n', 'atomix-system', 'get', 'pods', '-o', 'name'])).toBe(''),
    patiently,
  );
}

export function resource(kind: string, name: string, spec: object = {}) {
  return { apiVersion: 'atomix.io/v1alpha1', kind, metadata: { name }, spec };
}

export class Namespace {
  readonly name: string;

  constructor(name = `e2e-${randomBytes(4).toString('hex')}`) {
    this.name = name;
  }

  /** It admits only pods that pass the `restricted` level. Its deletion must finish, so no finalizer may hang. */
  static async create(cleanup: Cleanup) {
    const namespace = new Namespace();
    await kubectl(['create', 'namespace', namespace.name]);
    cleanup.add(() => kubectl(['delete', 'namespace', namespace.name, '--timeout=4m']));
    await kubectl(['label', 'namespace', namespace.name, 'pod-security.kubernetes.io/enforce=restricted']);
    return namespace;
  }

  /** The words of `line` are split at spaces. `more` are passed whole. */
  run(line: string, ...more: string[]) {
    return kubectl(['--namespace', this.name, ...line.split(' '), ...more]);
  }

  apply(...items: object[]) {
    return kubectl(
      ['--namespace', this.name, 'apply', '-f', '-'],
      JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
    );
  }

  patch(object: string, spec: object) {
    return this.run(`patch ${object} --type=merge -p`, JSON.stringify({ spec }));
  }

  field(object: string, path: string) {
    return this.run(`get ${object} -o`, `jsonpath=${path}`);
  }

  async json<Value>(object: string) {
    return JSON.parse(await this.run(`get ${object} -o json`)) as Value;
  }

  expectCondition(object: string, type: string, expected: Partial<Condition>) {
    const read = () => this.field(object, `{.status.conditions[?(@.type=="${type}")]}`);
    return eventually(async () => expect(JSON.parse(await read())).toMatchObject(expected), patiently);
  }

  /** Waits for the Ready condition to be about the current spec, and to match. */
  expectReady(object: string, expected: Partial<Condition> = { status: 'True' }) {
    return eventually(async () => {
      const { metadata, status } = JSON.parse(await this.run(`get ${object} -o json`)) as {
        metadata: { generation: number };
        status?: { conditions: Condition[] };
      };
      const ready = status?.conditions.find(({ type }) => type === 'Ready');
      expect(ready).toMatchObject({ ...expected, observedGeneration: metadata.generation });
    }, patiently);
  }

  /** Runs a command of ours from outside, through its own port-forward. */
  async command(cluster: string, ...words: string[]) {
    const flags = ['--cluster', cluster, '-n', this.name, '--context', context];
    const { code, stdout, stderr } = await launch(process.execPath, [atomixScript, ...words, ...flags]).ended;
    if (code !== 0) throw new Error(stderr);
    return stdout;
  }

  async atomix<Result>(cluster: string, line: string) {
    return JSON.parse(await this.command(cluster, ...line.split(' '), '-o', 'json')) as Result;
  }

  /** Asks a node, where the resource's status could still be from before a fault. */
  healthyCluster(cluster: string) {
    const ask = async () =>
      JSON.parse(await this.run(`exec ${cluster}-0 -- atomix status -o json`)) as {
        nodes: { id: string }[];
        partitions: { term: number; leader: string; members: string[] }[];
      };
    return eventually(ask, patiently);
  }

  /** Sends SIGKILL to the pods' first container or sidecar, and then deletes the pods. A deletion alone would begin with SIGTERM. */
  async kill(pods: string, statuses: 'containerStatuses' | 'initContainerStatuses' = 'containerStatuses') {
    const columns = `custom-columns=:spec.nodeName,:status.${statuses}[0].containerID`;
    for (const line of (await this.run(`get pods ${pods} --no-headers -o ${columns}`)).split('\n')) {
      const [node = '', id = ''] = line.split(/ +(?:containerd:\/\/)?/);
      await engine('exec', node, ...`ctr -n k8s.io task kill -s KILL ${id}`.split(' '));
    }
    await this.run(`delete pods ${pods} --wait=false`);
  }

  /** Runs a module in a node's pod, where `atomix` is a client that is connected to that node. */
  script(pod: string, body: string) {
    const source = `import { connect } from 'atomix-ts'; const atomix = await connect(); ${body}; await atomix.close();`;
    return this.run(`exec ${pod} -- node --input-type=module -e`, source);
  }

  /** A pod of our image that has a client Secret, and nothing else, to go by. Its host is one that no test takes away. */
  async runClient(name: string, cluster: string, source: string, secretName = `${cluster}-client`) {
    const container = {
      name: 'client',
      image: await operatorImage(),
      command: ['node', '/app/client/main.mjs'],
      volumeMounts: [
        { name: 'secret', mountPath: '/var/run/secrets/atomix' },
        { name: 'source', mountPath: '/app/client' },
      ],
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
    };
    const spec = {
      restartPolicy: 'Never',
      nodeSelector: { 'kubernetes.io/hostname': 'atomix-control-plane' },
      terminationGracePeriodSeconds: 0,
      securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
      containers: [container],
      volumes: [
        { name: 'secret', secret: { secretName } },
        { name: 'source', configMap: { name } },
      ],
    };
    await this.apply(
      { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data: { 'main.mjs': source } },
      { apiVersion: 'v1', kind: 'Pod', metadata: { name }, spec },
    );
  }
}
