import { apiVersion } from '../../protocol/resources/common.js';
import {
  experimentKind,
  type ExperimentSpec,
  type ExperimentStatus,
} from '../../protocol/resources/experiment.js';
import type { LiveObject, ObjectName, ResourceType } from '../../kube/objects.js';

export type ExperimentResource = LiveObject<ExperimentSpec, ExperimentStatus>;

export const experimentType: ResourceType = {
  apiVersion,
  kind: experimentKind.kind,
  plural: experimentKind.plural,
};

export function workloadPodName({ name, namespace }: ObjectName): ObjectName {
  return { name: `${name}-workload`, namespace };
}
