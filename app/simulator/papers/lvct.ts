import { DEFAULT_POLICY } from '../../api/policies.ts';
import { formatSize } from '../../base/sizes.ts';
import { seededRandom, shuffled } from '../random.ts';
import { replay, type SimulatedPolicy } from '../replay.ts';
import { percent, type Table } from '../report/table.ts';
import type { Access, Trace } from '../traces/trace.ts';
import { lvctWorkload } from '../workloads.ts';

const COMPARED: SimulatedPolicy[] = ['lru', 'gds', 'lcb-k', 'lvct', DEFAULT_POLICY, 'belady'];
const CAPACITIES = [0.5e12, 1e12, 2e12, 4e12];
/** A tape store: minutes to the first byte. */
const archive = { latencySeconds: 120, bytesPerSecond: 10e6 };

/** The LVCT paper's figure 2. Its table 1 does not say how soon files are read again, so both extremes are tried. */
export function lvctTables(scale: number): Table[] {
  const inBursts = lvctWorkload(scale);
  const atRandom = shuffled(seededRandom(1), inBursts).map((access, at) => ({ ...inBursts[at], ...untimed(access) }));
  return [compare('Read again within days', inBursts, scale), compare('Read again at any time', atRandom, scale)];
}

const untimed = ({ id, bytes }: Access) => ({ id, bytes });

function compare(title: string, trace: Trace, scale: number): Table {
  const rows = COMPARED.map((policy) => {
    const cells = CAPACITIES.map((size) => {
      const run = replay(trace, { policy, capacityBytes: size * scale, archive });
      const ratios = [percent(run.hits, run.requests), percent(run.hitBytes, run.bytes)];
      return [formatSize(size * scale), ratios.map((ratio) => ratio.toFixed(1)).join(' / ')];
    });
    return { Policy: policy, ...Object.fromEntries(cells) };
  });
  return { title: `${title}: hit ratio / byte-hit ratio, %`, rows };
}
