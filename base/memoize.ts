/** Remembers the results of a pure function. Past `countMax` results, the oldest is forgotten. Errors are not kept. */
export function memoize<Result>(
  countMax: number,
  compute: (text: string) => Result,
): (text: string) => Result {
  const results = new Map<string, Result>();
  return (text) => {
    if (results.has(text)) return results.get(text) as Result;
    const result = compute(text);
    const [oldest] = results.keys();
    if (results.size >= countMax && oldest !== undefined) results.delete(oldest);
    results.set(text, result);
    return result;
  };
}
