#!/usr/bin/env node
import { Command } from 'commander';
import { version } from '../protocol/version.js';
import { runProgram } from './lifecycle.js';
import { exitOnBadUsage } from './test-tool/flags.js';

// We report gRPC's errors ourselves, in our own format.
process.env.GRPC_VERBOSITY ??= 'NONE';

const program = exitOnBadUsage(new Command('atomix-test'))
  .description('Breaks clusters, and says whether they kept their promises.')
  .version(version)
  .helpCommand(false)
  .enablePositionalOptions();

/** Adds a command that parses its own arguments, and so receives them untouched. */
function addRawCommand(name: string, summary: string, act: (words: string[]) => Promise<void>): void {
  program
    .command(name)
    .description(summary)
    .argument('[words...]')
    .helpOption(false)
    .allowUnknownOption()
    .passThroughOptions()
    .action(act);
}

// These are imported only now, because gRPC reads GRPC_VERBOSITY when it is first imported.
addRawCommand('cluster', 'set up, break and tear down a cluster', async (words) =>
  (await import('./test-tool/cluster-command.js')).clusterCommand(words),
);
addRawCommand('entropy', 'run a workload under random faults, and judge it', async (words) =>
  (await import('./test-tool/entropy-command.js')).entropyCommand(words),
);
addRawCommand('run', 'run jest, and remove the clusters that its tests leave', async (words) =>
  (await import('./test-tool/run-command.js')).runCommand(words),
);
(await import('./test-tool/verdict-commands.js')).addVerdictCommands(program);

const errorPrefix = '';
await runProgram(program, errorPrefix);
