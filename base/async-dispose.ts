// A polyfill. Node.js 20 defines Symbol.asyncDispose only in its main context, so the symbol is missing in jest tests.
(Symbol as { asyncDispose?: symbol }).asyncDispose ??= Symbol.for('nodejs.asyncDispose');
