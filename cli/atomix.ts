#!/usr/bin/env node
import { Command, Option } from 'commander';
import { benchCases } from '../bench/cases.js';
import { gatewayDefaults } from '../gateway/defaults.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { stopDelayVariable } from '../protocol/node-runtime.js';
import { version } from '../protocol/version.js';
import { collect, outputOption, parsePort, wholeNumberParser } from './arguments.js';
import type { BackupFlags, RestoreFlags } from './backup-commands.js';
import type { BenchFlags } from './bench-command.js';
import type { WorkloadFlags } from './chaos-pods.js';
import type { DevFlags } from './dev-command.js';
import type { GatewayFlags } from './gateway-command.js';
import { exitOnTerminationUntilHandled, runProgram } from './lifecycle.js';
import type { NodeFlags } from './node-command.js';
import type { OperatorFlags } from './operator-command.js';
import type { StatusFlags } from './status-command.js';

exitOnTerminationUntilHandled();

// We report gRPC's errors ourselves, in our own format.
process.env.GRPC_VERBOSITY ??= 'NONE';

const logLevel = new Option('--log-level <level>', 'the least level to log')
  .choices(['trace', 'debug', 'info', 'warn', 'error'])
  .default('info');

const errorPrefix = 'atomix: ';

// Each command imports its code only when it runs, so that a node, for example, never loads the Kubernetes client.
const program = new Command('atomix')
  .description('Coordination primitives on Raft.')
  .version(version)
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error: /, errorPrefix)) });

program
  .command('dev')
  .description('run a local cluster from the YAML that Kubernetes takes')
  .option('-f, --filename <files...>', 'manifests; without an AtomixCluster among them, three nodes run')
  .option('--data-dir <dir>', 'where data and logs are kept between runs', '.atomix')
  .option(
    '--port <port>',
    "the first node's client port; each node takes the next ten",
    parsePort,
    standardPorts.client,
  )
  .option(
    '--gateway [port]',
    "also serve Atomix's gRPC API, on this port (default: --port plus 5)",
    parsePort,
  )
  .option('--until-verdict', 'stop after the ChaosExperiments; exits with 1 unless all have Passed')
  .action(async (flags: DevFlags) => (await import('./dev-command.js')).dev(flags));

program
  .command('status')
  .description("show a cluster's nodes and partitions; exits with 1 unless all are healthy")
  .option('--address <host:port>', `a node's peer port (default: 127.0.0.1:${standardPorts.peer})`)
  .option('--secret-dir <dir>', "a folder with the cluster's admin Secret")
  .option('--verify', 'have the replicas compare digests of their state, and exit with 1 unless they agree')
  .addOption(outputOption())
  .action(async (flags: StatusFlags) => (await import('./status-command.js')).status(flags));

// These are imported only now, because gRPC reads GRPC_VERBOSITY when it is first imported.
(await import('./primitive-commands.js')).addPrimitiveCommands(program);
const { addEndpointFlags } = await import('./endpoint-flags.js');

function addBackupFlags(command: Command): Command {
  return addEndpointFlags(command, 'admin')
    .option('--list', 'only list the backups in a folder')
    .option('--key-file <file>', 'a file with the key that encrypts the backup')
    .addOption(
      new Option('--s3-endpoint <url>', 'an S3-compatible store (default: Amazon S3)').env(
        'AWS_ENDPOINT_URL',
      ),
    )
    .addOption(
      new Option('--s3-region <region>', "the bucket's region (default: us-east-1)").env('AWS_REGION'),
    )
    .addOption(new Option('--s3-ca-file <file>', "the CA of the endpoint's certificate").env('AWS_CA_BUNDLE'))
    .option('--s3-virtual-hosted', "put the bucket in the endpoint's host name, and not in the path");
}

addBackupFlags(program.command('backup <file>'))
  .description("write a copy of a running cluster's data to a file, to a folder/ or to an s3:// URL")
  .action(async (file: string, flags: BackupFlags) =>
    (await import('./backup-commands.js')).backup(file, flags),
  );

addBackupFlags(program.command('restore [file]'))
  .description('load a backup into an empty cluster; a folder/ means its latest verified backup')
  .addOption(new Option('--check', 'only check that the backup is whole, and verify it').conflicts('list'))
  .addOption(
    new Option('--abort', 'delete what an unfinished restore has loaded').conflicts(['check', 'list']),
  )
  .action(async (file: string | undefined, flags: RestoreFlags) =>
    (await import('./backup-commands.js')).restore(file, flags),
  );

addEndpointFlags(program.command('gateway'), 'client')
  .description("serve Atomix's gRPC API, for its Go and Java SDKs")
  .option(
    '--listen-host <host>',
    'the address to listen on; any but loopback is open to all who reach it',
    '127.0.0.1',
  )
  .option('--port <port>', 'the port to listen on', parsePort, gatewayDefaults.port)
  .option(
    '--session-timeout-seconds <seconds>',
    'how long the locks and candidacies of a dead gateway last',
    wholeNumberParser(1, 3_600),
    gatewayDefaults.sessionTimeoutSeconds,
  )
  .option(
    '--disconnect-grace-seconds <seconds>',
    'how long those of a closed connection last',
    wholeNumberParser(0, 604_800),
    gatewayDefaults.disconnectGraceSeconds,
  )
  .addOption(logLevel)
  .action(async (flags: GatewayFlags) => (await import('./gateway-command.js')).gateway(flags));

const caseNames = benchCases.map(({ name }) => name);
addEndpointFlags(program.command('bench'), 'client')
  .description('measure a cluster, with primitives named atomix-bench-*, which it fills and then empties')
  .addOption(new Option('--case <names...>', 'what to measure (default: all)').choices(caseNames))
  .option('--round-seconds <seconds>', 'the length of each round', wholeNumberParser(1, 600), 3)
  .addOption(outputOption())
  .action(async (flags: BenchFlags) => (await import('./bench-command.js')).bench(flags));

program
  .command('node')
  .description('run one node; the operator and `atomix dev` do this for you')
  .requiredOption('--name <name>', "the node's name in its cluster")
  .requiredOption('--data-dir <dir>', 'where it keeps its data')
  .option(
    '--listen-host <host>',
    'the address to listen on; any but loopback needs --secret-dir',
    '127.0.0.1',
  )
  .option('--advertise-host <host>', 'the name that others reach it by (default: the listen host)')
  .option('--client-port <port>', 'for clients', parsePort, standardPorts.client)
  .option('--peer-port <port>', 'for peers and admins', parsePort, standardPorts.peer)
  .option('--rest-port <port>', 'for REST clients', parsePort, standardPorts.rest)
  .option('--metrics-port <port>', 'for /metrics, /healthz and /readyz', parsePort, standardPorts.metrics)
  .option(
    '--memory-bytes <bytes>',
    'what its quota comes from (default: what the process may use)',
    wholeNumberParser(1, Number.MAX_SAFE_INTEGER),
  )
  .addOption(
    new Option('--stop-delay-seconds <seconds>', 'how long to go on serving after SIGTERM, while not ready')
      .env(stopDelayVariable)
      .argParser(wholeNumberParser(0, 600))
      .default(0),
  )
  .option('--chaos', 'run under a supervisor that takes faults')
  .option('--fault-port <port>', 'for faults, with --chaos', parsePort, standardPorts.faults)
  .option('--kernel-socket <path>', 'where the kernel injector listens, with --chaos')
  .option(
    '--profiler-port <port>',
    "open Node.js's inspector here, which lets anyone who reaches it run code",
    parsePort,
  )
  // With --chaos, the first process is the supervisor, and it starts the node itself with this flag.
  .addOption(new Option('--supervised').hideHelp())
  .option('--peer <host:port>', 'also look for a peer here; may be repeated', collect, [])
  .option('--secret-dir <dir>', "a folder with the cluster's peer Secret, which turns mutual TLS on")
  .addOption(
    new Option('--client-auth <mode>', 'with None the client and REST ports have no TLS')
      .choices(['MutualTLS', 'None'])
      .default('MutualTLS'),
  )
  .addOption(logLevel)
  .action(async (flags: NodeFlags) => (await import('./node-command.js')).node(flags));

program
  .command('operator')
  .description('run the Kubernetes operator; the Helm chart does this for you')
  .requiredOption('--namespace <name>', 'where it keeps its Lease')
  .addOption(
    new Option('--watch-namespace <name>', 'serve only this one; may be repeated')
      .argParser(collect)
      .default([], 'all'),
  )
  .requiredOption('--node-image <image>', 'for clusters that name no image')
  .option('--operator-image <image>', 'its own image, for the pods of backups (default: the node image)')
  .option('--cluster-domain <domain>', 'the DNS suffix after .svc, for certificates', 'cluster.local')
  .option('--listen-host <host>', 'the address to serve metrics on', '127.0.0.1')
  .option('--metrics-port <port>', 'for /metrics, /healthz and /readyz', parsePort, standardPorts.metrics)
  .addOption(logLevel)
  .action(async (flags: OperatorFlags) => (await import('./operator-command.js')).operator(flags));

program
  .command('kernel-injector', { hidden: true })
  .requiredOption('--socket <path>')
  .action(async (flags: { socket: string }) => (await import('./chaos-pods.js')).kernelInjector(flags));

program
  .command('workload', { hidden: true })
  .requiredOption('--plan <json>')
  .requiredOption('--folder <dir>')
  .requiredOption('--admin-secret-dir <dir>')
  .action(async (flags: WorkloadFlags) => (await import('./chaos-pods.js')).workload(flags));

program
  .command('backup-task', { hidden: true })
  .requiredOption('--task <json>')
  .action(async (flags: { task: string }) => (await import('./backup-commands.js')).backupTask(flags));

await runProgram(program, errorPrefix);
