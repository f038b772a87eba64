import type { Atomix } from '../../client/atomix.js';

/** Opens primitives as a client does, but through one node alone. */
export abstract class PrimitiveSource {
  readonly map: Atomix['map'] = async (...args) => (await this.atomix()).map(...args);
  readonly counter: Atomix['counter'] = async (...args) => (await this.atomix()).counter(...args);
  readonly value: Atomix['value'] = async (...args) => (await this.atomix()).value(...args);
  readonly set: Atomix['set'] = async (...args) => (await this.atomix()).set(...args);
  readonly lock: Atomix['lock'] = async (...args) => (await this.atomix()).lock(...args);
  readonly leaderElector: Atomix['leaderElector'] = async (...args) =>
    (await this.atomix()).leaderElector(...args);
  readonly workQueue: Atomix['workQueue'] = async (...args) => (await this.atomix()).workQueue(...args);
  readonly multimap: Atomix['multimap'] = async (...args) => (await this.atomix()).multimap(...args);
  readonly consistentMultimap: Atomix['consistentMultimap'] = async (...args) =>
    (await this.atomix()).consistentMultimap(...args);
  readonly multiset: Atomix['multiset'] = async (...args) => (await this.atomix()).multiset(...args);
  readonly flowTable: Atomix['flowTable'] = async (...args) => (await this.atomix()).flowTable(...args);

  /** @internal */
  abstract atomix(): Promise<Atomix>;
}
