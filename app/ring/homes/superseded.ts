// A dataset never evicts its own chunks, so its older versions have to be told to make way for a newer one.

import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Layout } from '../../catalog/layout.ts';
import { ChunkMap, type MappedChunk, survey } from '../holders/chunk-map.ts';
import { loanDemands, needs } from '../lending/demands.ts';
import type { Metadata } from '../metadata/metadata.ts';
import { askToDrop, type Drop } from '../moving/mover.ts';

interface Parts {
  ring: Pick<Ring, 'clock' | 'donors' | 'rpc'>;
  catalog: Catalog;
  metadata: Metadata;
}

/** The chunks that only other versions need, last first. None may go for an old version, if they are irreplaceable, or if they are lent. */
export async function supersededChunks(parts: Parts, layout: Layout): Promise<MappedChunk[]> {
  const { ring, catalog } = parts;
  const { dataset, manifest } = layout;
  const place = catalog.versions(dataset).findIndex((version) => version.manifest === manifest);
  if (place > 0 || catalog.isIrreplaceable(dataset)) return [];
  const { demands, isComplete } = await loanDemands(parts, dataset, catalog.loans.from(dataset));
  // The layout may be what a version that borrows stores for itself.
  const uses = demands.filter((demand) => demand.layout.manifest === manifest);
  const isOld = place < 0 && uses.length > 0 && !uses.some((each) => each.dataset === dataset && each.isProtected);
  if (isOld || !isComplete) return [];
  const lent = demands.filter((demand) => demand.dataset !== dataset);
  const wanted = [
    ...layout.layouts.filter((each) => each.dataset === dataset).map((each) => ({ layout: each })),
    ...lent,
  ];
  const map = new ChunkMap();
  await survey(ring, new Map([[dataset, map]]), ring.donors());
  return [...map.all()].filter((chunk) => !wanted.some((each) => needs(each, chunk))).sort((a, b) => b.index - a.index);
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
