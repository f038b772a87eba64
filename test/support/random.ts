export { Random } from '../../base/random.js';

/** The seed of a random test: SEED if that is set. Put it in the test's name, so that a failure prints it. */
export const seed = Number(process.env.SEED ?? Math.floor(Math.random() * 1_000_000));
