import { POLICIES, parsePolicy } from '../api/policies.ts';
import { LarderError } from '../base/errors.ts';
import { parseSize } from '../base/sizes.ts';
import type { SimulatedPolicy } from './replay.ts';

export function parseNumber(flag: string, text: string, least: number, most: number): number {
  const number = text.trim() === '' ? Number.NaN : Number(text);
  if (number >= least && number <= most) return number;
  throw new LarderError('usage', `${flag} cannot be "${text}". Give a number from ${least} to ${most}.`);
}

export function parseRate(text: string): number {
  const bytesPerSecond = parseSize(text.replace(/\/s$/i, ''));
  if (bytesPerSecond > 0) return bytesPerSecond;
  throw new LarderError('usage', `At a rate of "${text}" nothing arrives. Give one like 10MB/s.`);
}

export function parsePolicies(text: string): SimulatedPolicy[] {
  const policies = text.split(',').flatMap((name): SimulatedPolicy[] => {
    const plain = name.trim().toLowerCase();
    if (plain === 'all') return [...POLICIES, 'belady'];
    return [plain === 'belady' ? plain : parsePolicy(name, ['belady', 'all'])];
  });
  return [...new Set(policies)];
}

/** Sizes, or percentages of the trace's distinct data. */
export function parseCapacities(text: string, footprintBytes: number): number[] {
  if (/(^|,)\s*\d+,\d+\s*[a-z%]/i.test(text)) {
    throw new LarderError('usage', `"${text}" could be one size or several. Write 1.5TB, 1500GB or 1TB,5TB.`);
  }
  const capacities = text.split(',').map((each) => {
    const percentage = /^(.*)%\s*$/.exec(each)?.[1];
    if (percentage === undefined) return parseSize(each);
    return Math.round((footprintBytes * parseNumber('A percentage', percentage, 0, 1000)) / 100);
  });
  return [...new Set(capacities)];
}
