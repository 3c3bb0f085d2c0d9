// How much of a version some chunk maps cover. These walk what is held and not what exists, which for a 20 TB dataset is
// twenty million chunks.
import { type Run, sum } from '../../base/runs.ts';
import type { Layout } from '../../catalog/layout.ts';
import { parityWidthOf, rebuildableStripe } from '../parity/stripes.ts';
import { ChunkMap, type MappedChunk } from './chunk-map.ts';

/** By dataset. */
export type Maps = Map<string, ChunkMap>;

const within =
  ([first, end]: Run) =>
  (ordinal: number) =>
    ordinal >= first && ordinal < end;

/** The chunks of a plain layout that are held, or that parity can rebuild. */
export function servableIn(layout: Layout, map = new ChunkMap()): Set<number> {
  const servable = new Set<number>();
  for (const { blob, index } of map.all()) {
    for (const ordinal of layout.ordinalsOf(blob, index)) servable.add(ordinal);
  }
  for (const { blob, index } of map.all()) {
    const stripeEnd = Math.min(index + (parityWidthOf(layout, blob) ?? 0), layout.chunks);
    for (let ordinal = index; ordinal < stripeEnd; ordinal++) {
      if (!servable.has(ordinal) && rebuildableStripe(layout, map, ordinal)) servable.add(ordinal);
    }
  }
  return servable;
}

export function cachedIn(layout: Layout, maps: Maps, run: Run, bytesOf = (ordinal: number) => layout.bytesIn(ordinal)) {
  return sum(layout.layouts, (stored) => {
    const servable = servableIn(stored, maps.get(stored.dataset)).values();
    return sum(servable.flatMap((ordinal) => layout.ordinalsOfStored(stored, ordinal)).filter(within(run)), bytesOf);
  });
}

/** The chunks that serve a run of the version, each with its numbers there. Parity has none. */
export function* heldOf(layout: Layout, maps: Maps, run: Run): Generator<{ chunk: MappedChunk; ordinals: number[] }> {
  for (const stored of layout.layouts) {
    const here = (ordinal: number) => layout.ordinalsOfStored(stored, ordinal).filter(within(run));
    for (const chunk of maps.get(stored.dataset)?.all() ?? []) {
      const ordinals = stored.ordinalsOf(chunk.blob, chunk.index).flatMap(here);
      const isOurParity =
        parityWidthOf(stored, chunk.blob) && chunk.index < stored.chunks && here(chunk.index).length > 0;
      if (ordinals.length > 0 || isOurParity) yield { chunk, ordinals };
    }
  }
}
