/** What the operator knows about the Kubernetes cluster that it runs in. */
export interface OperatorSettings {
  /** The operator's own namespace. */
  readonly namespace: string;
  readonly defaultImage: string;
  /** The operator's own image, for the pods that speak a private protocol with it. */
  readonly operatorImage: string;
  /** The DNS suffix after `.svc`. */
  readonly clusterDomain: string;
  /** True on OpenShift, which gives each namespace its own user ids and refuses any other. */
  readonly assignsUserIds: boolean;
}
