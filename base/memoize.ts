/** Remembers the results of a pure function. Past `countMax` results, the oldest is forgotten. Errors are not kept. */
export function memoize<Result>(
  countMax: number,
  compute: (...texts: string[]) => Result,
): (...texts: string[]) => Result {
  const results = new Map<string, Result>();
  return (...texts) => {
    const key = JSON.stringify(texts);
    if (results.has(key)) return results.get(key) as Result;
    const result = compute(...texts);
    const [oldestKey] = results.keys();
    if (results.size >= countMax && oldestKey !== undefined) results.delete(oldestKey);
    results.set(key, result);
    return result;
  };
}
