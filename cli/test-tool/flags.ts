import { type Command, InvalidArgumentError, Option } from 'commander';
import { formatDuration } from '../../base/duration.js';
import { messageOf } from '../../base/errors.js';
import { limits } from '../../protocol/limits.js';
import { driverNames } from '../../testing/drivers/driver.js';
import {
  parseByteCount,
  type ClusterOptions,
  parseDurationMs,
  parseFraction,
} from '../../testing/options.js';

const usageExitCode = 2;

/** commander does not accept two letters after one hyphen, so these flags are replaced with their long forms. */
const longForms: Record<string, string> = { '-mb': '--memory-bytes', '-ff': '--fail-fast' };

export type LocationFlags = Pick<ClusterOptions, 'driver' | 'dataDir' | 'namespace' | 'context'>;

export function locationOf({ driver, dataDir, namespace, context }: LocationFlags): LocationFlags {
  return { driver, dataDir, namespace, context };
}

export function withLongForms(words: readonly string[]): string[] {
  return words.map((word) => (Object.hasOwn(longForms, word) ? (longForms[word] ?? word) : word));
}

export function exitOnBadUsage(command: Command): Command {
  return command.exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : usageExitCode));
}

export function addLocationFlags(command: Command): Command {
  const driver = new Option('--driver <name>', 'what a node is (default: as it was set up, or process)');
  return command
    .addOption(driver.choices(driverNames))
    .option('--data-dir <dir>', 'has a folder for each cluster (default: data)')
    .option('--namespace <name>', "for the kubernetes driver (default: the context's)")
    .option('--context <name>', 'of the kubeconfig, for the kubernetes driver');
}

/** Wraps a parser so that its errors become usage errors. */
function argumentParser<Value>(parse: (text: string) => Value): (text: string) => Value {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

// The duration parsers return milliseconds. A number without a unit means seconds, except in a latency.
export const parseTimeMs = argumentParser((text) => parseDurationMs(text, 's'));
export const parseFaultDurationMs = boundedDurationParser('s', 1, limits.faultMs);
export const parseLatencyMs = boundedDurationParser('ms', 0, limits.faultDelayMs);
export const parsePercentage = argumentParser(parseFraction);
export const parseSizeBytes = argumentParser(parseByteCount);

function boundedDurationParser(bareUnit: 'ms' | 's', minMs: number, maxMs: number): (text: string) => number {
  return argumentParser((text) => {
    const valueMs = parseDurationMs(text, bareUnit);
    if (valueMs >= minMs && valueMs <= maxMs) return valueMs;
    throw new Error(`Give a duration from ${minMs}ms to ${formatDuration(maxMs)}.`);
  });
}
