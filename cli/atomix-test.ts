#!/usr/bin/env node
import { Command } from 'commander';
import { version } from '../protocol/version.js';
import { runProgram } from './lifecycle.js';

// We report gRPC's errors ourselves, in our own format.
process.env.GRPC_VERBOSITY ??= 'NONE';

const program = new Command('atomix-test')
  .description('Breaks clusters, and says whether they kept their promises.')
  .version(version)
  .exitOverride((error) => process.exit(error.exitCode === 0 ? 0 : 2));

// Loaded late, as gRPC reads its verbosity on import.
(await import('./verdict-commands.js')).addVerdictCommands(program);

await runProgram(program);
