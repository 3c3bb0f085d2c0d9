import { LarderError } from './errors.ts';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
/** The lowest limit, in bytes a second. The ring's own upkeep must fit under it. */
export const LOWEST_RATE = 10_000;

const PREFIXES = 'kmgtp';
const SIZE = /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])(ib?|b)?|b|bytes?)?$/;

/** kB, MB and GB are decimal; KiB, MiB, GiB and bare K, M, G are binary. */
export function parseSize(text: string): number {
  const match = SIZE.exec(text.trim().toLowerCase());
  if (match !== null) {
    const [, amount, prefix, suffix] = match;
    const power = prefix === undefined ? 0 : PREFIXES.indexOf(prefix) + 1;
    const bytes = Math.round(Number(amount) * (suffix === 'b' ? 1000 : 1024) ** power);
    if (Number.isSafeInteger(bytes)) return bytes;
  }
  throw new LarderError('usage', `"${text}" is not a size. Write one like 50GB, 1.5TiB, 512M or 0.`);
}

export function formatSize(bytes: number): string {
  let amount = bytes;
  for (const unit of ['B', 'kB', 'MB', 'GB', 'TB']) {
    if (amount < 999.5) return `${Number(amount.toPrecision(3))} ${unit}`;
    amount /= 1000;
  }
  return `${Number(amount.toPrecision(3))} PB`;
}

export function formatDuration(seconds: number): string {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${(seconds / 3600).toFixed(1)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}
