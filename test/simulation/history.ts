export interface Stored {
  readonly value: string;
  readonly version: number;
}

/** One call on one key, as its client saw it. `started` and `ended` are places in one order of all calls. */
export interface Call {
  readonly client: number;
  readonly key: string;
  readonly started: number;
  readonly ended: number;
  /** The value that it tried to store. No two calls have the same. */
  readonly value?: string;
  /** The transaction that it was part of. */
  readonly transaction?: number;
  readonly outcome:
    | { readonly kind: 'wrote'; readonly version: number; readonly previous: Stored | null }
    | { readonly kind: 'removed'; readonly previous: Stored }
    | { readonly kind: 'saw'; readonly stored: Stored | null }
    | { readonly kind: 'failed' }
    | { readonly kind: 'unknown' };
}

export interface Change {
  readonly key: string;
  readonly current: Stored | null;
  readonly previous: Stored | null;
}

export interface MapHistory {
  readonly calls: Call[];
  /** What each event stream delivered, up to its end or its gap. */
  readonly streams: Change[][];
}
