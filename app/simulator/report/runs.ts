import { formatDuration, formatSize } from '../../base/sizes.ts';
import type { Totals } from '../replay.ts';
import { percent, share, type Table } from './table.ts';

/** One policy at one size. */
export interface Run extends Totals {
  policy: string;
  capacityBytes: number;
  hitRatio: number;
  byteHitRatio: number;
}

export const runOf = (policy: string, capacityBytes: number, totals: Totals): Run => ({
  policy,
  capacityBytes,
  ...totals,
  hitRatio: share(totals.hits, totals.requests),
  byteHitRatio: share(totals.hitBytes, totals.bytes),
});

export function tableOfRuns(title: string, runs: Run[]): Table {
  const rows = runs
    .toSorted((a, b) => a.capacityBytes - b.capacityBytes || b.hitBytes - a.hitBytes)
    .map((run) => ({
      Capacity: formatSize(run.capacityBytes),
      Policy: run.policy,
      'Hits %': percent(run.hits, run.requests, 2),
      'Byte hits %': percent(run.hitBytes, run.bytes, 2),
      'Archive traffic': formatSize(run.archiveBytes),
      'Access time': formatDuration(run.accessSeconds),
    }));
  return { title, rows };
}
