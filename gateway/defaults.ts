/** The port is the one at which Atomix's SDKs look for their sidecar. */
export const gatewayDefaults = { port: 5678, sessionTimeoutSeconds: 15, disconnectGraceSeconds: 10 } as const;
