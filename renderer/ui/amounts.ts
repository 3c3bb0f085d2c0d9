import { messageOf } from '../../app/base/errors.ts';
import { formatSize, parseSize } from '../../app/base/sizes.ts';

export interface Amount {
  bytes: number;
  problem?: string;
}

/** A bare number is refused, because nobody who types 50 means 50 bytes. */
export function readSize(typed: string): Amount {
  try {
    const bytes = parseSize(typed);
    if (bytes > 0 && !/[a-z]/i.test(typed)) return { bytes, problem: `Add a unit, such as ${typed.trim()} GB.` };
    return { bytes };
  } catch (error) {
    return { bytes: 0, problem: messageOf(error) };
  }
}

/** Bytes a second, or null for no limit. */
export function readRate(typed: string): { rate: number | null; problem?: string } {
  const text = typed.trim();
  if (/^(off|none|no limit|)$/i.test(text)) return { rate: null };
  const { bytes, problem } = readSize(text.replace(/\s*\/\s*s$/i, ''));
  if (problem) return { rate: null, problem: 'Write a rate such as 20 MB/s, or leave it empty for no limit.' };
  return bytes > 0 ? { rate: bytes } : { rate: null, problem: 'To stop altogether, pause instead.' };
}

export function accepted<T extends { problem?: string }>(reading: T): T {
  if (reading.problem) throw new Error(reading.problem);
  return reading;
}

export const formatRate = (bytesPerSecond: number) => `${formatSize(bytesPerSecond)}/s`;

export const rateAsTyped = (rate: number | null) => (rate === null ? '' : formatRate(rate));
