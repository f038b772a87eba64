import { z } from 'zod';
import { limits } from '../limits.js';
import {
  commonStatus,
  containerResources,
  dnsLabel,
  duration,
  immutable,
  type PrinterColumn,
  readyColumn,
  type ResourceKind,
  rules,
  trailingColumns,
} from './common.js';

const objectName = z.string().min(1).max(253);
const time = z.string().meta({ format: 'date-time' });

/** These two patterns also check the flags of the commands. An endpoint with a user and password is refused. */
export const bucketPattern: RegExp = /^[a-zA-Z0-9][-a-zA-Z0-9._]*$/;
export const endpointPattern: RegExp = /^https?:\/\/[^@?#\s]+$/;

const folder = z
  .string()
  .max(512)
  .regex(/^([\w=+-][\w.=+-]*\/)*([\w=+-][\w.=+-]*)?$/, 'expected a relative path such as backups/demo');

const s3 = z.strictObject({
  bucket: z
    .string()
    .max(255)
    .regex(bucketPattern, "expected a bucket's name")
    .describe('The bucket. It must exist.'),
  prefix: folder.optional().describe('The folder in the bucket. Give each cluster its own.'),
  endpoint: z
    .string()
    .max(512)
    .regex(endpointPattern, 'expected a URL such as https://s3.example.com, without credentials')
    .optional()
    .describe('The URL of an S3-compatible store. Default: Amazon S3.'),
  region: z.string().min(1).max(63).optional().describe('Default: us-east-1.'),
  virtualHosted: z
    .boolean()
    .optional()
    .describe("Whether the bucket goes in the endpoint's host name instead of in the path. Default: false."),
  credentialsSecretName: objectName
    .optional()
    .describe(
      "A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and optionally AWS_SESSION_TOKEN. Default: the pod's identity.",
    ),
  caSecretName: objectName
    .optional()
    .describe("A Secret whose ca.crt is the CA of the endpoint's certificate."),
});

const oneDestination = 'give either s3 or volumeClaim';

export const backupStore = z
  .strictObject({
    s3: s3.optional().describe('A folder in an S3-compatible store.'),
    volumeClaim: z
      .strictObject({
        name: objectName.describe('A PersistentVolumeClaim in this namespace.'),
        path: folder.optional().describe('The folder on the volume. Give each cluster its own.'),
      })
      .optional()
      .describe('A folder on a volume.'),
    encryptionKeySecretName: objectName
      .optional()
      .describe('A Secret whose entry named key encrypts the backups. Default: they are not encrypted.'),
    serviceAccountName: objectName
      .optional()
      .describe(
        "The service account of the pod that reaches the store. Default: that of the cluster's pods.",
      ),
    resources: containerResources
      .optional()
      .describe(
        'The CPU and memory of that pod. Default: it requests 100m and 256Mi, and is limited to 512Mi.',
      ),
  })
  .refine((store) => (store.s3 === undefined) !== (store.volumeClaim === undefined), oneDestination)
  .meta(rules({ rule: 'has(self.s3) != has(self.volumeClaim)', message: oneDestination }));

const backupFields = {
  cluster: dnsLabel.describe('The AtomixCluster to back up, in this namespace.'),
  store: backupStore.describe('Where the backup goes.'),
  timeout: duration
    .default('1h')
    .describe('A backup fails unless it is verified within this time of its creation. At most 23h.')
    .meta(rules({ rule: "duration(self) <= duration('23h')", message: 'timeout must be at most 23h' })),
};

const backupSpec = z
  .strictObject(backupFields)
  .meta(rules(immutable('a backup cannot be changed. Create another AtomixBackup')));

const backupStatus = z.strictObject({
  ...commonStatus,
  phase: z
    .enum(['Pending', 'Running', 'Verified', 'Failed'])
    .describe('Verified means that the backup has been read back from the store, loaded and compared.'),
  location: z.string().optional().describe("The backup's URL, or its path in the pod."),
  sizeBytes: z.int().optional().describe('The size in the store.'),
  size: z.string().optional().describe('The size in the store, for people.'),
  startedAt: time.optional().describe('The backup has every write that was acknowledged before this time.'),
  completedAt: time.optional().describe('When the backup was verified, or failed.'),
  duration: z.string().optional().describe('How long it took to write and verify the backup.'),
  primitives: z.int().optional().describe('The number of primitives in the backup.'),
  flows: z.int().optional().describe('The number of flows in the backup.'),
  failedAttempts: z
    .int()
    .optional()
    .describe('The number of pods that have failed. The third ends the backup.'),
  lastError: z.string().optional().describe('Why the latest of those pods failed.'),
  needsCleanUp: z
    .boolean()
    .optional()
    .describe('True until a pod has tried to remove what a failed backup left.'),
});

const scheduleSpec = z.strictObject({
  ...backupFields,
  schedule: z
    .string()
    .min(1)
    .max(256)
    .describe('When to take a backup: the five fields of cron, or @hourly, @daily, @weekly or @monthly.'),
  timeZone: z
    .string()
    .min(1)
    .max(64)
    .default('UTC')
    .describe('The time zone of the schedule, such as Europe/Paris.'),
  suspend: z
    .boolean()
    .default(false)
    .describe('While this is true, the schedule takes and prunes no backups.'),
  retention: z
    .strictObject({
      count: z
        .int()
        .min(1)
        .max(limits.scheduleBackups)
        .default(7)
        .describe('How many verified backups to keep.'),
      maxAge: duration.optional().describe('Older backups are pruned, even if fewer than count remain.'),
    })
    .prefault({})
    .describe('Which backups to keep. The latest verified backup is always kept.'),
});

const scheduleStatus = z.strictObject({
  ...commonStatus,
  lastScheduledAt: time.optional().describe('The latest time for which a backup was created.'),
  nextScheduledAt: time.optional().describe('When the next backup is due.'),
  lastVerifiedAt: time.optional().describe('When the latest verified backup began.'),
});

export type BackupStoreSpec = z.infer<typeof backupStore>;
export type BackupSpec = z.infer<typeof backupSpec>;
export type BackupStatus = z.infer<typeof backupStatus>;
export type ScheduleSpec = z.infer<typeof scheduleSpec>;
export type ScheduleStatus = z.infer<typeof scheduleStatus>;

const clusterColumn: PrinterColumn = { name: 'Cluster', type: 'string', jsonPath: '.spec.cluster' };

function nameRule(maxLength: number): ResourceKind['name'] {
  const message = `the name must be at most ${maxLength} lower-case letters, digits and hyphens`;
  return { pattern: '^[a-z0-9]([-a-z0-9]*[a-z0-9])?$', maxLength, message };
}

export const backupKind: ResourceKind<BackupSpec> = {
  kind: 'AtomixBackup',
  plural: 'atomixbackups',
  description:
    'Takes one backup of a cluster and verifies it. Deleting the resource leaves the backup in its store.',
  spec: backupSpec,
  status: backupStatus,
  initialStatus: { phase: 'Pending' },
  name: nameRule(63),
  columns: [
    clusterColumn,
    { name: 'Phase', type: 'string', jsonPath: '.status.phase' },
    { name: 'Size', type: 'string', jsonPath: '.status.size' },
    { name: 'Duration', type: 'string', jsonPath: '.status.duration' },
    { name: 'Location', type: 'string', jsonPath: '.status.location', priority: 1 },
    ...trailingColumns,
  ],
};

export const backupScheduleKind: ResourceKind<ScheduleSpec> = {
  kind: 'AtomixBackupSchedule',
  plural: 'atomixbackupschedules',
  description: 'Creates AtomixBackups at set times, and prunes the old ones.',
  spec: scheduleSpec,
  status: scheduleStatus,
  // The name of each backup adds 14 characters for its time.
  name: nameRule(49),
  columns: [
    readyColumn,
    clusterColumn,
    { name: 'Schedule', type: 'string', jsonPath: '.spec.schedule' },
    { name: 'Last verified', type: 'date', jsonPath: '.status.lastVerifiedAt' },
    ...trailingColumns,
  ],
};
