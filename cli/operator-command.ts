import { runOperator } from '../operator/operator.js';
import { jsonLog } from './json-log.js';
import { stopSignal } from './lifecycle.js';

export interface OperatorFlags {
  readonly namespace: string;
  readonly nodeImage: string;
  readonly listenHost: string;
  readonly metricsPort: number;
  readonly logLevel: string;
}

export function operator({
  namespace,
  nodeImage,
  listenHost,
  metricsPort,
  logLevel,
}: OperatorFlags): Promise<void> {
  const log = jsonLog(logLevel, {});
  return runOperator({ namespace, defaultImage: nodeImage, listenHost, metricsPort, log }, stopSignal());
}
