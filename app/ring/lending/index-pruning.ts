import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { FileIndex } from './file-index.ts';
import { BUCKETS } from './protocol.ts';
import { SENT_STANDS_MS } from './publisher.ts';

/** For a publisher whose clock differs. */
const MARGIN_MS = 24 * 3_600_000;

interface Parts {
  ring: Pick<Ring, 'clock' | 'peerId'>;
  catalog: Pick<Catalog, 'loans'>;
  fileIndex: Pick<FileIndex, 'placement' | 'table'>;
  isAtHand(dataset: string): boolean;
}

/**
 * Drops the entries of buckets that this member does not keep, except those of what is on its own disk. An entry stays
 * for as long as its publisher counts it as sent, since a bucket that came back sooner would not be filled again.
 */
export async function pruneIndex({ ring, catalog, fileIndex, isAtHand }: Parts): Promise<void> {
  const { table } = fileIndex;
  const now = ring.clock.now();
  table.forgetSentBefore(now - SENT_STANDS_MS);
  const isWanted = (dataset: string) =>
    isPrivate(dataset) || isAtHand(dataset) || catalog.loans.lendersTo(dataset).some(isAtHand);
  const before = now - SENT_STANDS_MS - MARGIN_MS;
  const stale = table.subjectsPutBefore(before).flatMap(({ id, dataset }) => (isWanted(dataset) ? [] : [id]));
  if (stale.length === 0) return;
  for (let bucket = 0; bucket < BUCKETS; bucket++) {
    if (!fileIndex.placement()(bucket).includes(ring.peerId)) table.dropFromBucket(bucket, stale, before);
    await ring.clock.breathe();
  }
  table.dropEmptySubjects();
}
