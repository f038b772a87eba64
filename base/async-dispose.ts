// Node.js 20 defines this symbol in its main context alone, and so not inside a jest test.
(Symbol as { asyncDispose?: symbol }).asyncDispose ??= Symbol.for('nodejs.asyncDispose');
