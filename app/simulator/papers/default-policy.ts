import { basename } from 'node:path';
import { DEFAULT_POLICY, POLICIES } from '../../api/policies.ts';
import { replay, type SimulatedPolicy, STANDARD_SHARES } from '../replay.ts';
import { mean, rounded, share, type Table } from '../report/table.ts';
import { readTrace } from '../traces/read-trace.ts';
import { footprintOf, type Trace } from '../traces/trace.ts';
import { lvctWorkload } from '../workloads.ts';

/** Each policy's byte-hit ratio in percent, averaged over cache sizes. */
export function meanByteHits(trace: Trace, policy: SimulatedPolicy): number {
  const footprint = footprintOf(trace);
  const runs = STANDARD_SHARES.map((part) => replay(trace, { policy, capacityBytes: Math.round(part * footprint) }));
  return 100 * mean(runs.map((run) => share(run.hitBytes, run.bytes)));
}

/** How far the default falls behind the best online policy on each trace, and how far each policy does at worst. */
export async function defaultPolicyTables(scale: number, paths: string[]): Promise<Table[]> {
  const results = [measure('LVCT table 1 (generated)', lvctWorkload(scale))];
  for (const path of paths) results.push(measure(basename(path).split('.')[0] ?? path, await readTrace(path)));
  const byPolicy = POLICIES.map((policy) => {
    const gaps = results.map(({ gapOf }) => gapOf(policy));
    return { Policy: policy, 'Mean gap': rounded(mean(gaps), 1), 'Worst gap': rounded(Math.max(...gaps), 1) };
  });
  return [
    { title: 'Byte-hit ratio, %, averaged over cache sizes', rows: results.map(({ row }) => row) },
    { title: 'Points behind the best online policy', rows: byPolicy.sort((a, b) => a['Mean gap'] - b['Mean gap']) },
  ];
}

function measure(name: string, trace: Trace) {
  const ratios = new Map(POLICIES.map((policy) => [policy, meanByteHits(trace, policy)]));
  const [bestPolicy, best] = [...ratios].reduce((leader, other) => (other[1] > leader[1] ? other : leader));
  const gapOf = (policy: (typeof POLICIES)[number]) => best - (ratios.get(policy) ?? 0);
  const row = {
    Trace: name,
    Default: rounded(best - gapOf(DEFAULT_POLICY), 1),
    'Best online': bestPolicy,
    'Its ratio': rounded(best, 1),
    Gap: rounded(gapOf(DEFAULT_POLICY), 1),
    LRU: rounded(best - gapOf('lru'), 1),
    Belady: rounded(meanByteHits(trace, 'belady'), 1),
  };
  return { row, gapOf };
}
