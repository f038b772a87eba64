import { flowEntry, flowRule } from '../client/flows/flow-rule.js';
import type { FlowEntry } from '../client/flows/flow-types.js';
import { flowSettingsOf } from '../client/primitives/flow-table.js';
import { invalid } from '../protocol/checks.js';
import { defaultFlowSettings } from '../protocol/primitives/flows.js';
import { mapItems, type OperationGroup, operationsOnHandle } from './operation.js';
import { choice, duration, integer, json, optional, text } from './parameters.js';
import * as schema from './schema.js';

const onTable = operationsOnHandle((atomix, name, options) => atomix.flowTable(name, options));

const entrySchema = schema.objectOf({
  id: schema.string,
  appId: schema.integer,
  table: schema.integer,
  priority: schema.integer,
  state: schema.string,
  packets: schema.integer,
  bytes: schema.integer,
  selector: { type: 'object' },
  treatment: schema.arrayOf({ type: 'object' }),
});

const replicasSchema = schema.objectOf({
  deviceId: schema.string,
  master: { type: ['string', 'null'] },
  term: schema.integer,
  active: schema.boolean,
  backups: schema.arrayOf(schema.string),
  inSync: schema.arrayOf(schema.string),
  flows: schema.integer,
  rebuilds: schema.integer,
});

const settingsSchema = schema.objectOf({
  backups: schema.integer,
  backupPeriodMs: schema.integer,
  antiEntropyPeriodMs: schema.integer,
  acknowledge: schema.string,
});

const device = text("the device's id");
const flow = json(
  'the flow as a JSON object: priority, selector, treatment, appId or id, and any other field of an entry',
  { type: 'object' },
);
const flowInput = { parameters: { device, flow }, body: 'flow' } as const;
const knownFields = Object.keys(flowEntry(flowRule({ deviceId: 'any', appId: 0, priority: 0 })));

export const flowOperations: OperationGroup = {
  command: 'flows',
  summary: "devices' flow rules",
  path: '/flow-table/{name}',
  hasValues: false,
  operations: [
    onTable({
      verb: 'create',
      summary: 'create it if need be, and change the settings that are given',
      routes: ['POST /'],
      parameters: {
        backups: optional(integer("copies of each device, beside its master's")),
        backupPeriod: optional(duration('how often checkpoints are written')),
        antiEntropyPeriod: optional(duration("how often a master compares its backups' digests")),
        acknowledge: optional(choice('who must have a write before it resolves', ['Backups', 'Master'])),
      },
      run: (table, { backupPeriod, antiEntropyPeriod, ...rest }, options) =>
        table.configure(
          { ...rest, backupPeriodMs: backupPeriod, antiEntropyPeriodMs: antiEntropyPeriod },
          options,
        ),
    }),
    onTable({
      verb: 'settings',
      summary: 'show its settings',
      routes: ['GET /settings'],
      returns: settingsSchema,
      ifMissing: () => flowSettingsOf(defaultFlowSettings),
      run: (table, _, options) => table.settings(options),
    }),
    onTable({
      verb: 'devices',
      summary: 'list the devices and their replicas',
      routes: ['GET /devices'],
      returns: schema.arrayOf(replicasSchema),
      ifMissing: () => [],
      run: (table, _, options) => table.devices(options),
    }),
    onTable({
      verb: 'remove-device',
      summary: 'remove a device with its flows, and say whether it was there',
      routes: ['DELETE /devices/{device}'],
      parameters: { device },
      returns: schema.boolean,
      run: (table, input, options) => table.removeDevice(input.device, options),
    }),
    onTable({
      verb: 'move',
      summary: "make a node the device's master",
      routes: ['PUT /devices/{device}/master'],
      parameters: { device, node: text("the node's name") },
      body: 'node',
      run: (table, input, options) => table.device(input.device).moveTo(input.node, options),
    }),
    onTable({
      verb: 'count',
      summary: "count a device's flows",
      routes: ['GET /devices/{device}/count'],
      parameters: { device },
      returns: schema.integer,
      ifMissing: () => 0,
      run: (table, input, options) => table.device(input.device).count(options),
    }),
    onTable({
      verb: 'list',
      summary: "list a device's flows",
      routes: ['GET /devices/{device}/flows'],
      parameters: { device },
      returns: schema.arrayOf(entrySchema),
      ifMissing: () => [],
      run: (table, input, options) => mapItems(table.device(input.device).entries(options), toJson),
    }),
    onTable({
      verb: 'add',
      summary: 'insert or overwrite a flow, and return it',
      routes: ['POST /devices/{device}/flows'],
      ...flowInput,
      returns: entrySchema,
      printedField: 'id',
      run: async (table, input, options) => {
        const entry = fromJson(input);
        await table.device(input.device).add(entry, options);
        return toJson(entry);
      },
    }),
    onTable({
      verb: 'get',
      summary: 'read the flow that has this identity',
      routes: ['POST /devices/{device}/get'],
      ...flowInput,
      returns: entrySchema,
      ifMissing: () => null,
      run: async (table, input, options) =>
        toJson(await table.device(input.device).getFlowEntry(fromJson(input), options)),
    }),
    onTable({
      verb: 'update',
      summary: 'replace a flow, if it is there and was not created later',
      routes: ['POST /devices/{device}/update'],
      ...flowInput,
      run: (table, input, options) => table.device(input.device).update(fromJson(input), options),
    }),
    onTable({
      verb: 'remove',
      summary: 'remove a flow, and return it',
      routes: ['POST /devices/{device}/remove'],
      ...flowInput,
      returns: entrySchema,
      run: async (table, input, options) =>
        toJson(await table.device(input.device).remove(fromJson(input), options)),
    }),
    onTable({
      verb: 'purge',
      summary: "remove all of a device's flows, or those of one application",
      routes: ['DELETE /devices/{device}/flows'],
      parameters: { device, appId: optional(integer('only the flows of this application')) },
      run: (table, { device: id, appId }, options) =>
        appId === undefined ? table.device(id).purge(options) : table.device(id).purge(appId, options),
    }),
  ],
};

/** Writes the id as hexadecimal text, because a JSON number would round its 64 bits. */
function toJson(entry: FlowEntry | null): object | null {
  return entry && { ...entry, id: `0x${BigInt.asUintN(64, entry.id).toString(16).padStart(16, '0')}` };
}

/** Parses a flow that a caller gave. It accepts the output of `toJson` unchanged. */
function fromJson({ device: deviceId, flow: given }: { device: string; flow: unknown }): FlowEntry {
  if (typeof given !== 'object' || given === null || Array.isArray(given))
    throw invalid('a flow must be a JSON object.');
  const unknownField = Object.keys(given).find((field) => !knownFields.includes(field));
  if (unknownField !== undefined)
    throw invalid(`a flow has no field ${JSON.stringify(unknownField)}. It has ${knownFields.join(', ')}.`);
  const { id, appId, ...fields } = given as Omit<FlowEntry, 'id'> & { id?: unknown };
  if (id !== undefined && !(typeof id === 'string' && /^(0x[\da-f]{1,16}|-?\d{1,20})$/i.test(id))) {
    throw invalid('id must be a string, such as "0x00010000deadbeef".');
  }
  // `flowRule` either derives the id from `appId`, or takes a given id under the name `cookie`.
  const owner = id === undefined ? { appId } : { cookie: BigInt(id) };
  const { state, life, packets, bytes, liveType, lastSeen, errType, errCode, ...options } = fields;
  const rule = flowRule({ ...{ deviceId }, ...options, ...owner });
  if (appId !== undefined && appId !== rule.appId)
    throw invalid('appId must be the top 16 bits of id. Leave one of them out.');
  const { created } = fields;
  return flowEntry(rule, { created, state, life, packets, bytes, liveType, lastSeen, errType, errCode });
}
