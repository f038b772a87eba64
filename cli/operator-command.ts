import { runOperator } from '../operator/operator.js';
import { jsonLogger } from './json-logger.js';
import { stopSignal } from './lifecycle.js';

export interface OperatorFlags {
  readonly namespace: string;
  readonly watchNamespace: string[];
  readonly nodeImage: string;
  readonly operatorImage?: string;
  readonly clusterDomain: string;
  readonly listenHost: string;
  readonly metricsPort: number;
  readonly logLevel: string;
}

export function operator(flags: OperatorFlags): Promise<void> {
  const { namespace, clusterDomain, listenHost, metricsPort } = flags;
  const images = { defaultImage: flags.nodeImage, operatorImage: flags.operatorImage ?? flags.nodeImage };
  const watchNamespaces = [...new Set(flags.watchNamespace)];
  const logger = jsonLogger(flags.logLevel, {});
  return runOperator(
    { namespace, watchNamespaces, ...images, clusterDomain, listenHost, metricsPort, logger },
    stopSignal(),
  );
}
