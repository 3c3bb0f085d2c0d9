import { sum } from '../../../base/runs.ts';
import type { Segment } from '../table/sector-table.ts';
import type { DiskContext } from '../volume/context.ts';
import type { Mover } from './mover.ts';

/** Flushes make small segments. They are merged once there are this many, to keep the table and the folders small. */
const MAX_SMALL_SEGMENTS = 128;
const SMALL_SECTORS = 4;
/** With the ring full, a batch must fit the donors' spare room. */
const SEGMENT_SHARE_WHEN_FULL = 0.5;

const liveShare = ({ live, sectors }: Segment) => live / sectors.length;

/** Emptiest first. When the ring is full, any dead sector is worth the work. */
export function worthCompacting(segments: Iterable<Segment>, isFull: boolean): Segment[] {
  const all = [...segments];
  const small = all.filter(({ live }) => live <= SMALL_SECTORS);
  const wasteful = all.filter((segment) => liveShare(segment) < (isFull ? 1 : 0.5));
  return [...new Set([...wasteful, ...(small.length > MAX_SMALL_SEGMENTS ? small : [])])].sort(
    (a, b) => liveShare(a) - liveShare(b),
  );
}

/** Frees the room of overwritten and trimmed sectors that share a segment with live ones. */
export async function compact(context: DiskContext, mover: Mover, isFull: boolean, goOn: () => boolean): Promise<void> {
  const { ledger, geometry } = context;
  const limit = geometry.segmentSectors * (isFull ? SEGMENT_SHARE_WHEN_FULL : 1);
  const queue = worthCompacting(ledger.table.segments.values(), isFull).reverse();
  let freedSectors = 0;
  while (queue.length > 0 && goOn()) {
    const batch = queue.splice(-1);
    const liveInBatch = () => sum(batch, ({ live }) => live);
    while (liveInBatch() + (queue.at(-1)?.live ?? Infinity) <= limit) batch.push(...queue.splice(-1));
    freedSectors += sum(batch, ({ sectors, live }) => sectors.length - live);
    await mover.rewrite(batch, 'compaction');
    await ledger.commit();
    if (!isFull) continue;
    await ledger.settle();
    // A write is waiting, and needs only so much.
    if (freedSectors >= 2 * geometry.segmentSectors) return;
  }
}
