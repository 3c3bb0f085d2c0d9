// A dataset never evicts its own chunks, so its older versions have to be told to make way for a newer one.
import { successes } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { inGroups } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Layout } from '../../catalog/layout.ts';
import { dropChunks, MOST_SPANS } from '../donor/protocol.ts';
import { ChunkMap, type MappedChunk, survey } from '../holders/chunk-map.ts';
import { parityWidthOf } from '../parity/stripes.ts';

interface Parts {
  ring: Ring;
  catalog: Catalog;
}

/** The chunks that only other versions need, last first. None may go for an old version, or if they are irreplaceable. */
export async function supersededChunks({ ring, catalog }: Parts, layout: Layout): Promise<MappedChunk[]> {
  const { dataset, manifest } = layout;
  const isOld = catalog.versions(dataset).findIndex((version) => version.manifest === manifest) > 0;
  if (isOld || catalog.isIrreplaceable(dataset)) return [];
  const map = new ChunkMap();
  await survey(ring.rpc, new Map([[dataset, map]]), ring.donors());
  return [...map.all()]
    .filter(({ blob, index }) => layout.ordinalsOf(blob, index).length === 0 && !parityWidthOf(layout, blob))
    .sort((a, b) => b.index - a.index);
}

/** Frees up to `bytes` of them. Returns whether there were any. */
export async function freeSuperseded(parts: Parts, layout: Layout, bytes: number): Promise<boolean> {
  const drops: { donor: string; blob: string; index: number }[] = [];
  let left = bytes;
  for (const { blob, index, home, bytes: size } of await supersededChunks(parts, layout)) {
    if (left > 0) drops.push(...home.map((donor) => ({ donor, blob, index })));
    left -= size * home.length;
  }
  const calls = [...Map.groupBy(drops, ({ donor }) => donor)].flatMap(([donor, all]) =>
    [...inGroups(all, MOST_SPANS)].map((group) => {
      const chunks = group.map(({ blob, index }) => ({ blob, index, others: [] }));
      return parts.ring.rpc.call(donor, dropChunks, { dataset: layout.dataset, chunks });
    }),
  );
  return (await successes(calls)).length > 0;
}
