/** A handle returns promises. The one that its `sync()` gives blocks the thread and returns plain values. */
export type Mode = 'async' | 'blocking';

/** A promise of the value, or on a blocking handle the value itself. */
export type Returns<M extends Mode, Value> = M extends 'async' ? Promise<Value> : Value;

/** Items for `for await`, or on a blocking handle for `for`. They are fetched a page at a time. */
export type Streams<M extends Mode, Item> = M extends 'async'
  ? AsyncGenerator<Item, void>
  : Generator<Item, void>;

/** Only a blocking handle can be iterated without `await`. */
export type BlockingIterator<M extends Mode, Item> = M extends 'async'
  ? undefined
  : () => Generator<Item, void>;
