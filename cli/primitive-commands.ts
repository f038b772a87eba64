import { type Command, Option } from 'commander';
import type { Operation, OperationGroup } from '../operations/operation.js';
import type { RawArgument } from '../operations/parameters.js';
import { commonParameters, prepareInvocation } from '../operations/operation-runner.js';
import { anyValue, boolean } from '../operations/schema.js';
import { operationGroups } from '../operations/operation-groups.js';
import { outputOption } from './arguments.js';
import { addEndpointFlags } from './endpoint-flags.js';
import { stopSignal } from './lifecycle.js';
import { type PrimitiveFlags, runOperation } from './run-operation.js';

/** Adds a command for each operation in `operationGroups`. The REST API is built from the same table. */
export function addPrimitiveCommands(program: Command): void {
  for (const group of operationGroups) {
    // A group with no command word has its operations at the top level.
    const parent = group.command === '' ? program : program.command(group.command).description(group.summary);
    for (const operation of group.operations) addCommand(parent, group, operation);
  }
}

function addCommand(parent: Command, group: OperationGroup, operation: Operation): void {
  const holdNote = operation.holdsUntilStopped ? '; without --session it holds on until Ctrl-C' : '';
  const command = parent.command(operation.verb).description(operation.summary + holdNote);
  // The REST path shows whether the group's operations act on one named primitive.
  const hasName = group.path.includes('{name}');
  const parameters = Object.entries({ ...operation.parameters, ...commonParameters(group, operation) });
  const ignored = group.hasValues ? ignoredFlagsOf(operation) : [];
  if (hasName) command.argument('<name>', "the primitive's name");
  for (const [name, { description, isOptional, isList, schema }] of parameters) {
    const word = name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
    const isHidden = ignored.includes(name) && !process.env.ATOMIX_SHOW_HIDDEN_FLAGS;
    const usage = schema === boolean ? `--${word}` : `--${word} <${word}>`;
    if (isOptional) command.addOption(new Option(usage, description).hideHelp(isHidden));
    else command.argument(`<${word}${isList ? '...' : ''}>`, description);
  }
  addEndpointFlags(command, 'client').addOption(outputOption());

  command.action(async () => {
    const args = [...(command.processedArgs as (string | string[])[])];
    const flags = command.opts<PrimitiveFlags & Record<string, string | true | undefined>>();
    const name = hasName ? String(args.shift()) : '';
    for (const flag of ignored.filter((field) => flags[field] !== undefined)) {
      console.error(`atomix: warning: --${flag} has no effect on this command. Leave it out.`);
    }
    const rawArguments = new Map<string, RawArgument>();
    for (const [field, { isOptional }] of parameters) {
      const given = isOptional ? flags[field] : args.shift();
      if (given !== undefined) rawArguments.set(field, { texts: [given].flat().map(String) });
    }
    const prepared = prepareInvocation({ group, operation, name, rawArguments, signal: stopSignal() });
    await runOperation(prepared, flags);
  });
}

/**
 * `--parse` matters only to a command that takes a value, and `--codec` to a command that takes or prints one.
 * Elsewhere they are hidden and draw a warning, but are not refused, as that would break existing scripts.
 */
function ignoredFlagsOf({ parameters = {}, returns }: Operation): string[] {
  if (Object.values(parameters).some(({ schema }) => containsValueSchema(schema))) return [];
  return containsValueSchema(returns) ? ['parse'] : ['parse', 'codec'];
}

function containsValueSchema(schema: unknown): boolean {
  if (typeof schema !== 'object' || schema === null) return false;
  return schema === anyValue || Object.values(schema).some(containsValueSchema);
}
