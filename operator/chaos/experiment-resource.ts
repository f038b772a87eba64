import type { LiveObject, ObjectName, ResourceType } from '../../kube/objects.js';
import { apiVersion } from '../../protocol/resources/common.js';
import {
  experimentKind,
  type ExperimentSpec,
  type ExperimentStatus,
  type ExperimentProgress,
} from '../../protocol/resources/experiment.js';
import type { StatusUpdate } from '../runtime/status-writer.js';

export type ExperimentResource = LiveObject<ExperimentSpec, ExperimentStatus>;

export const experimentType: ResourceType = {
  apiVersion,
  kind: experimentKind.kind,
  plural: experimentKind.plural,
};

export function workloadPodName({ name, namespace }: ObjectName): ObjectName {
  return { name: `${name}-workload`, namespace };
}

const reasonsNeedingUserAction = ['ClusterNotFound', 'ChaosNotEnabled'];

/** The `Ready` condition explains the experiment's state. `Complete` and `Passed` exist for `kubectl wait`. */
export function experimentStatus(progress: ExperimentProgress): StatusUpdate {
  const { phase, verdict, reason, message } = progress;
  const isComplete = phase === 'Completed';
  const common = { reason, message, isExpected: !isComplete && !reasonsNeedingUserAction.includes(reason) };
  const Passed = { ...common, holds: verdict === 'Passed' };
  const Complete = { holds: isComplete, reason: verdict ?? phase, message: isComplete ? message : '' };
  const conditions: StatusUpdate['conditions'] = isComplete
    ? { Ready: { ...Passed, reason: verdict ?? reason }, Complete, Passed }
    : { Ready: { ...common, holds: phase !== 'Pending' }, Complete };
  return { fields: progress, conditions };
}
