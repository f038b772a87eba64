import { InvalidArgumentError, Option } from 'commander';

export const portMax = 65_535;

export function outputOption(): Option {
  return new Option('-o, --output <format>', 'how to print').choices(['table', 'json']).default('table');
}

export function parsePort(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : 0;
  if (value < 1 || value > portMax) throw new InvalidArgumentError('A port is a number from 1 to 65535.');
  return value;
}

export function collect(value: string, earlier: readonly string[]): string[] {
  return [...earlier, value];
}

export function wholeNumberParser(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}
