/** The CRD schemas use this pattern too. The digit counts keep every match under `limits.durationMs`. */
export const durationPattern: RegExp = /^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$/;

const unitsMs = [3_600_000, 60_000, 1_000, 1];

/** Parses text such as 1h30m or 500ms into milliseconds. Returns null if the text is not a duration. */
export function tryParseDuration(text: string): number | null {
  const parts = durationPattern.exec(text)?.slice(1);
  if (parts === undefined || text === '') return null;
  return unitsMs.reduce((sumMs, unitMs, index) => sumMs + unitMs * parseInt(parts[index] ?? '0', 10), 0);
}

/** Formats a duration as text such as 1h30m, rounded to the millisecond. */
export function formatDuration(durationMs: number): string {
  let restMs = Math.round(durationMs);
  const parts = ['h', 'm', 's', 'ms'].map((unit, position) => {
    const unitMs = unitsMs[position] ?? 1;
    const amount = Math.floor(restMs / unitMs);
    restMs -= amount * unitMs;
    return amount > 0 ? `${amount}${unit}` : '';
  });
  return parts.join('') || '0s';
}

/** Formats a measured time for people, with no more precision than they can use: 84ms, 1.1s or 2m5s. */
export function formatRoughDuration(durationMs: number): string {
  if (durationMs < 1_000) return formatDuration(durationMs);
  // From 59,950 ms on, rounding to a tenth of a second would print 60s instead of 1m.
  if (durationMs < 59_950) return `${Math.round(durationMs / 100) / 10}s`;
  return formatDuration(Math.round(durationMs / 1_000) * 1_000);
}
