import { runOperator } from '../operator/operator.js';
import { jsonLog } from './json-log.js';
import { stopSignal } from './lifecycle.js';

export interface OperatorFlags {
  readonly namespace: string;
  readonly watchNamespace: string[];
  readonly nodeImage: string;
  readonly listenHost: string;
  readonly metricsPort: number;
  readonly logLevel: string;
}

export function operator({
  namespace,
  watchNamespace,
  nodeImage,
  listenHost,
  metricsPort,
  logLevel,
}: OperatorFlags): Promise<void> {
  const log = jsonLog(logLevel, {});
  return runOperator(
    {
      namespace,
      watchNamespaces: [...new Set(watchNamespace)],
      defaultImage: nodeImage,
      listenHost,
      metricsPort,
      log,
    },
    stopSignal(),
  );
}
