// A dataset never evicts its own chunks, so its older versions have to be told to make way for a newer one.

import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Layout } from '../../catalog/layout.ts';
import { ChunkMap, type MappedChunk, survey } from '../holders/chunk-map.ts';
import { askToDrop, type Drop } from '../moving/mover.ts';
import { parityWidthOf } from '../parity/stripes.ts';

interface Parts {
  ring: Pick<Ring, 'clock' | 'donors' | 'rpc'>;
  catalog: Catalog;
}

/** The chunks that only other versions need, last first. None may go for an old version, or if they are irreplaceable. */
export async function supersededChunks({ ring, catalog }: Parts, layout: Layout): Promise<MappedChunk[]> {
  const { dataset, manifest } = layout;
  const isOld = catalog.versions(dataset).findIndex((version) => version.manifest === manifest) > 0;
  // What others have borrowed is left to the policy, and what a view does not borrow is not told from its other chunks.
  if (isOld || catalog.isIrreplaceable(dataset) || catalog.loans.from(dataset).length > 0) return [];
  const map = new ChunkMap();
  await survey(ring, new Map([[dataset, map]]), ring.donors());
  return [...map.all()]
    .filter(({ blob, index }) => layout.ordinalsOf(blob, index).length === 0 && !parityWidthOf(layout, blob))
    .sort((a, b) => b.index - a.index);
}

/** Frees up to `bytes` of them. Returns whether there were any. */
export async function freeSuperseded(parts: Parts, layout: Layout, bytes: number): Promise<boolean> {
  const drops: Drop[] = [];
  let left = bytes;
  for (const { blob, index, home, bytes: size } of await supersededChunks(parts, layout)) {
    if (left > 0) drops.push(...home.map((donor) => ({ donor, blob, index, others: [] })));
    left -= size * home.length;
  }
  return askToDrop(parts.ring.rpc, layout.dataset, drops);
}
