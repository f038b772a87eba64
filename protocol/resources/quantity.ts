const prefixes = 'KMGTPE';

/** Of a Kubernetes quantity such as 512Mi, 1.5G or 1e9. NaN if it is none. */
export function bytesOf(quantity: string | number): number {
  const [, digits, prefix = '', binary] = /^([\d.]+(?:e\d+)?)([mkKMGTPE]?)(i?)$/.exec(String(quantity)) ?? [];
  if (prefix === 'm') return Number(digits) / 1_000;
  const power = prefix === '' ? 0 : prefixes.indexOf(prefix.toUpperCase()) + 1;
  return Number(digits) * (binary ? 1_024 : 1_000) ** power;
}
