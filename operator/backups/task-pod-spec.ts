// Builds the pod that takes, removes or restores a backup. This file does no I/O.
import { dirname } from 'node:path';
import type { V1Container, V1EnvVar, V1PodSpec, V1Volume } from '@kubernetes/client-node';
import { type BackupTask, taskPaths } from '../../backup/backup-task.js';
import { secretName } from '../../kube/cluster-names.js';
import type { ObjectName } from '../../kube/objects.js';
import type { BackupStoreSpec } from '../../protocol/resources/backup.js';
import type { ClusterSpec } from '../../protocol/resources/cluster.js';
import { secretMountPath } from '../../protocol/secrets.js';
import { containerSecurityOf, helperPodSpec } from '../cluster/pod-spec.js';
import type { OperatorSettings } from '../settings.js';

export const taskContainerName = 'backup';

const defaultResources = { requests: { cpu: '100m', memory: '256Mi' }, limits: { memory: '512Mi' } };
const credentialKeys = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY'];
const sessionTokenKey = 'AWS_SESSION_TOKEN';

export interface TaskCluster {
  readonly metadata: ObjectName;
  readonly spec: ClusterSpec;
}

/** The Secrets that a store names, and the keys that each must have. */
export function secretsOf({
  s3,
  encryptionKeySecretName,
}: BackupStoreSpec): { name: string; keys: string[] }[] {
  const wanted = [
    { name: s3?.credentialsSecretName, keys: credentialKeys },
    { name: s3?.caSecretName, keys: ['ca.crt'] },
    { name: encryptionKeySecretName, keys: ['key'] },
  ];
  return wanted.flatMap(({ name, keys }) => (name === undefined ? [] : { name, keys }));
}

export function taskArguments(task: BackupTask): string[] {
  // The kubelet would replace $(NAME) with that variable of the container, which may be a credential.
  return ['backup-task', `--task=${JSON.stringify(task).replaceAll('$', '\\u0024')}`];
}

export function taskPodSpec(task: BackupTask, cluster: TaskCluster, settings: OperatorSettings): V1PodSpec {
  const { store } = task;
  const mounts = mountsOf(task, cluster);
  const container: V1Container = {
    name: taskContainerName,
    // The operator and the pod speak a private protocol, so the cluster's own image will not do.
    image: settings.operatorImage,
    args: taskArguments(task),
    env: credentialsOf(store),
    resources: (store.resources ?? defaultResources) as V1Container['resources'],
    volumeMounts: mounts.map(({ volume, mountPath, readOnly }) => ({
      name: volume.name,
      mountPath,
      readOnly,
    })),
    securityContext: containerSecurityOf(cluster.spec),
  };
  const common = helperPodSpec(cluster.spec, settings);
  return {
    ...common,
    containers: [container],
    volumes: mounts.map(({ volume }) => volume),
    serviceAccountName: store.serviceAccountName ?? common.serviceAccountName,
  };
}

interface Mount {
  readonly volume: V1Volume;
  readonly mountPath: string;
  readonly readOnly: boolean;
}

function mountsOf({ kind, store }: BackupTask, cluster: TaskCluster): Mount[] {
  const secret = (name: string, secretName: string | undefined, mountPath: string): Mount[] =>
    secretName === undefined
      ? []
      : [{ volume: { name, secret: { secretName, defaultMode: 0o440 } }, mountPath, readOnly: true }];
  // A removal needs nothing of the cluster, which may be gone.
  const adminSecretName =
    kind === 'remove' || kind === 'cleanup' ? undefined : secretName(cluster.metadata, 'admin');
  const mounts = [
    ...secret('admin', adminSecretName, secretMountPath),
    ...secret('key', store.encryptionKeySecretName, dirname(taskPaths.keyFile)),
    ...secret('ca', store.s3?.caSecretName, dirname(taskPaths.caFile)),
  ];
  if (store.volumeClaim === undefined) return mounts;
  const volume = { name: 'backups', persistentVolumeClaim: { claimName: store.volumeClaim.name } };
  // A bootstrap restores a backup into a new cluster, so it only reads the volume.
  return [...mounts, { volume, mountPath: taskPaths.claim, readOnly: kind === 'bootstrap' }];
}

function credentialsOf({ s3 }: BackupStoreSpec): V1EnvVar[] {
  const name = s3?.credentialsSecretName;
  if (name === undefined) return [];
  return [...credentialKeys, sessionTokenKey].map((key) => ({
    name: key,
    valueFrom: { secretKeyRef: { name, key, optional: key === sessionTokenKey } },
  }));
}
