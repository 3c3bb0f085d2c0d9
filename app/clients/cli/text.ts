import { formatDuration } from '../../base/sizes.ts';

/** Columns that line up. The first row is usually the heading. */
export function table(rows: string[][]): string {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  }
  return rows
    .map((row) =>
      row
        .map((cell, at) => cell.padEnd(widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export const plural = (count: number, noun: string) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

/** Rounded down, so that only all of it is 100%. */
export const percent = (part: number, whole: number) => `${whole === 0 ? 100 : Math.floor((100 * part) / whole)}%`;

export const ago = (time: number | null) =>
  time === null
    ? 'never'
    : Date.now() - time < 10_000
      ? 'just now'
      : `${formatDuration((Date.now() - time) / 1000)} ago`;
