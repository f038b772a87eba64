/**
 * The version of the layout of every file in a data folder, which docs/storage.md describes. What log entries and
 * snapshots contain has the version of its partition's protocol instead.
 */
export const formatVersion = 1;

/** Data that had been synced to disk is corrupt or missing. The member must not vote or serve. */
export class DamageError extends Error {
  constructor(path: string, finding: string) {
    super(`${path} is damaged: ${finding}`);
  }
}

/** The data is intact, but this release cannot read its format. The data must be left unchanged. */
export class UnknownFormatError extends Error {
  constructor(what: string, found: number, known: number) {
    super(`${what} has format ${found}, and this release reads format ${known}. Run a later release.`);
  }
}
