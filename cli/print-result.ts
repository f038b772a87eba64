import { once } from 'node:events';
import type { OperationInfo } from '../operations/operation.js';
import type { Schema } from '../operations/schema.js';
import { formatTable } from './format.js';

export type OutputFormat = 'table' | 'json';

type Items = AsyncIterable<unknown> | readonly unknown[];

/** A table is aligned a block at a time, so that a listing is never held whole. */
const rowsPerBlock = 1_000;

export async function printResult(
  result: unknown,
  { returns = {}, printedField, isWatch }: OperationInfo,
  output: OutputFormat,
): Promise<void> {
  if (isWatch) return printEvents(result as AsyncIterable<object>, output);
  const items = returns.type === 'array' ? (result as Items) : null;
  if (output === 'json') return items ? printJsonArray(items) : print(JSON.stringify(result));
  if (result === null) return;
  if (printedField !== undefined) return print(lineOf(fieldOf(result, printedField)));
  const { properties } = (returns.items as Schema | undefined) ?? returns;
  if (properties) return printTable(items ?? [result], Object.keys(properties));
  for await (const item of items ?? [result]) await print(lineOf(item));
}

/** Prints each event as it comes, on a line of its own. */
async function printEvents(events: AsyncIterable<object>, output: OutputFormat): Promise<void> {
  for await (const event of events) {
    const cells = ['type', 'key', 'value']
      .map((field) => fieldOf(event, field))
      .filter((cell) => cell !== undefined);
    await print(output === 'json' ? JSON.stringify(event) : formatTable([cells.map(textOf)]));
  }
}

async function printJsonArray(items: Items): Promise<void> {
  let separator = '[';
  for await (const item of items) {
    await print(separator + JSON.stringify(item), '');
    separator = ',\n ';
  }
  await print(separator === '[' ? '[]' : ']');
}

/** `formatTable` replaces the control characters in each cell, so the cells need no `lineOf`. */
async function printTable(items: Items, fields: readonly string[]): Promise<void> {
  let rows = [fields.map((field) => field.replace(/[A-Z]/g, '-$&').toUpperCase())];
  for await (const item of items) {
    if (rows.push(fields.map((field) => textOf(fieldOf(item, field)))) < rowsPerBlock) continue;
    await print(formatTable(rows));
    rows = [];
  }
  if (rows.length > 0) await print(formatTable(rows));
}

/** A value that the codec cannot decode comes as null, which a reader could take for lost data. */
function fieldOf(item: unknown, field: string): unknown {
  const { [field]: value, unreadable } = item as Record<string, unknown>;
  return value === null && unreadable !== undefined ? '(unreadable; try another --codec)' : value;
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}

/** A pipe gets the value unchanged. On a terminal, control characters are replaced so that they cannot act on it. */
function lineOf(value: unknown): string {
  return process.stdout.isTTY ? textOf(value).replace(/[^\P{Cc}\n\t]/gu, '?') : textOf(value);
}

export async function print(text: string, ending: string = '\n'): Promise<void> {
  if (!process.stdout.write(text + ending)) await once(process.stdout, 'drain');
}
