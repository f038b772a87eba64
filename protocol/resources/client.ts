import { z } from 'zod';
import { limits } from '../limits.js';
import {
  commonStatus,
  dnsLabel,
  immutable,
  immutablePresence,
  readyColumn,
  type ResourceKind,
  rules,
  trailingColumns,
} from './common.js';

const fixedCluster = 'the cluster cannot be changed. Create another AtomixClient for the other cluster';
const fixedSecret = 'secretName cannot be changed. Create another AtomixClient';

const selector = z
  .strictObject({
    name: z.string().min(1).max(limits.nameBytes).optional().describe("One primitive's name."),
    prefix: z
      .string()
      .max(limits.nameBytes)
      .optional()
      .describe('Every primitive whose name starts with this text. The empty text means all primitives.'),
  })
  .refine(({ name, prefix }) => (name === undefined) !== (prefix === undefined), 'give either name or prefix')
  .meta(rules({ rule: 'has(self.name) != has(self.prefix)', message: 'give either name or prefix' }));
const selectors = z.array(selector).max(limits.clientRules).optional();

const spec = z
  .strictObject({
    cluster: dnsLabel
      .describe('The AtomixCluster. It need not exist yet.')
      .meta(rules(immutable(fixedCluster))),
    clusterNamespace: dnsLabel
      .optional()
      .describe(
        "The cluster's namespace. The cluster must list this one in security.clientNamespaces. Default: this namespace.",
      )
      .meta(rules(immutable(fixedCluster))),
    secretName: z
      .string()
      .min(1)
      .max(253)
      .optional()
      .describe("The Secret to create in this namespace. Default: this resource's name, followed by -atomix.")
      .meta(rules(immutable(fixedSecret))),
    read: selectors.describe('The primitives that the application may read and watch.'),
    write: selectors.describe('The primitives that the application may also create, change and delete.'),
  })
  .meta(
    rules(immutablePresence('clusterNamespace', fixedCluster), immutablePresence('secretName', fixedSecret)),
  );

const status = z.strictObject({
  ...commonStatus,
  secretName: z.string().optional().describe('The Secret to mount, once it exists.'),
});

export type ClientSpec = z.infer<typeof spec>;
export type ClientStatus = z.infer<typeof status>;

export const clientKind: ResourceKind<ClientSpec> = {
  kind: 'AtomixClient',
  plural: 'atomixclients',
  description:
    'Gives one application a Secret of its own, with the right to use some primitives of a cluster.',
  spec,
  status,
  // The name is also the value of a label on the Secret.
  name: {
    pattern: '^[a-z0-9]([-a-z0-9]*[a-z0-9])?$',
    maxLength: 63,
    message: 'the name must be at most 63 lower-case letters, digits and hyphens',
  },
  columns: [
    readyColumn,
    { name: 'Cluster', type: 'string', jsonPath: '.spec.cluster' },
    { name: 'Secret', type: 'string', jsonPath: '.status.secretName' },
    ...trailingColumns,
  ],
};
