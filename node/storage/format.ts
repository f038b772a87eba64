/** Of everything in a data folder. docs/storage.md describes it. */
export const formatVersion = 1;

/** Data that was once safe on disk is not what was written. The member must not vote or serve. */
export class DamageError extends Error {
  constructor(path: string, finding: string) {
    super(`${path} is damaged: ${finding}`);
  }
}

/** The data is whole, but this release cannot read it. It must be left as it is. */
export class UnknownFormatError extends Error {
  constructor(what: string, found: number, known: number) {
    super(`${what} has format ${found}, and this release reads format ${known}. Run a later release.`);
  }
}
