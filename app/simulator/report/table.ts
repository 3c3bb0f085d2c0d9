import { sum } from '../../base/runs.ts';

export interface Table {
  title: string;
  /** Each row has the same columns. */
  rows: Record<string, string | number>[];
}

export const share = (part: number, whole: number) => (whole === 0 ? 0 : part / whole);

export const rounded = (value: number, digits: number) => Number(value.toFixed(digits));

export const percent = (part: number, whole: number, digits = 1) => rounded(100 * share(part, whole), digits);

export const mean = (values: number[]) => share(sum(values), values.length);

/** Aligned for a terminal, and valid Markdown. */
export function renderTable({ title, rows }: Table): string {
  const columns = Object.keys(rows[0] ?? {}).map((name) => {
    const values = rows.map((row) => row[name] ?? '');
    const digits = Math.max(...values.map((value) => (typeof value === 'number' ? decimalsOf(value) : 0)));
    const cells = values.map((value) => (typeof value === 'number' ? value.toFixed(digits) : value));
    const width = Math.max(3, name.length, ...cells.map((cell) => cell.length));
    const isFigure = cells.every((cell) => /^(-?\d|$)/.test(cell));
    const pad = (cell: string) => (isFigure ? cell.padStart(width) : cell.padEnd(width));
    return [pad(name), '-'.repeat(width - 1) + (isFigure ? ':' : '-'), ...cells.map(pad)];
  });
  const lines = (columns[0] ?? []).map((_, line) => `| ${columns.map((column) => column[line]).join(' | ')} |`);
  return [title, '', ...lines].join('\n');
}

const decimalsOf = (value: number) => String(value).split('.')[1]?.length ?? 0;
