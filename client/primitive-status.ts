/**
 * The state of a handle's connection to the cluster.
 * - `ACTIVE`: the handle is open and in contact with the cluster.
 * - `SUSPENDED`: contact with the cluster is lost, and the session may be about to expire.
 * - `INACTIVE`: the handle is closed.
 */
export type PrimitiveStatus = 'ACTIVE' | 'SUSPENDED' | 'INACTIVE';

/** Called with a handle's new status whenever that status changes. */
export type StatusChangeListener = (status: PrimitiveStatus) => unknown;
