import type { Ring } from '../../../p2p/ring.ts';
import type { ProtectionView } from '../../api/protection.ts';
import { type Run, sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import { PIN } from '../../catalog/records.ts';
import type { CacheState } from '../holders/cache-state.ts';
import { ChunkMap } from '../holders/chunk-map.ts';
import { unlessAll } from '../lending/demands.ts';
import { assess } from './assessment.ts';
import { type Protector, sectionsWithChunks } from './protector.ts';

export const PRIVATE_NOTICE =
  'It needed a login, so it stays in the local cache of this machine. If its licence allows, use "larder share NAME".';

export interface ReportParts {
  ring: Pick<Ring, 'donors'>;
  catalog: Catalog;
  cacheState: CacheState;
  protector: Protector;
}

/** How well a version is protected now, for its users. */
export async function reportOn(parts: ReportParts, name: string, layout: Layout): Promise<ProtectionView> {
  const { ring, catalog, cacheState, protector } = parts;
  const { dataset } = layout;
  const wanted = protector.requirementsOf(dataset);
  const maps = await cacheState.mapsOf(layout.datasets);
  const promised = Math.max(wanted.copies - 1, wanted.parity);
  let least = wanted.copies + wanted.parity;
  let isLacking = false;
  for (const [stored, runs] of layout.storedRuns([[0, layout.chunks]])) {
    const map = maps.get(stored.dataset) ?? new ChunkMap();
    const used =
      layout.recipe && new Set(layout.blobs.flatMap((blob) => (blob.stored?.layout === stored ? [blob.id] : [])));
    const isKept = layout.recipe ? catalog.isKept(layout) : catalog.isIrreplaceable(dataset);
    const want = protector.wantOf({ dataset, layout: stored, blobs: used && unlessAll(stored, used), isKept });
    const sections = sectionsWithChunks(stored, map);
    if (!runs.every((run) => isWithin(run, sections))) least = -1;
    for (const section of sections) {
      for (const { shards, survivesLosses, isPartlyWanted } of assess(
        stored,
        map,
        section,
        [want],
        ring.donors().length,
      )) {
        least = Math.min(least, survivesLosses);
        // The lender's parity may stand in for copies.
        const isCovered = isPartlyWanted && survivesLosses >= promised;
        isLacking ||= !isCovered && shards.some(({ copies, isInReach }) => copies > 0 && isInReach);
      }
    }
  }
  const layoutText = `${wanted.copies === 1 ? 'One copy' : `${wanted.copies} copies`}${wanted.parity > 0 ? ' with parity' : ''}`;
  const hasSpares = wanted.parity === 0 && least >= wanted.copies;
  const lacking = 'It has fewer copies or less parity than it should: a donor is away, or the ring lacks room.';
  const notices = isPrivate(dataset)
    ? [PRIVATE_NOTICE]
    : [wanted.shortfall, isLacking && lacking].filter((notice) => typeof notice === 'string');
  return {
    name,
    class: catalog.protectionOf(dataset).class,
    copies: wanted.copies,
    parity: wanted.parity,
    pinned: catalog.get(PIN, dataset) !== undefined,
    isMet: least >= 0 && notices.length === 0,
    survivesLosses: least < 0 ? null : least,
    summary: `${layoutText}${hasSpares ? ', and spares in local caches' : ''}; ${outlook(least, catalog.isIrreplaceable(dataset))}.`,
    notices,
  };
}

const isWithin = ([start, end]: Run, sections: Run[]) =>
  sum(sections, ([first, last]) => Math.max(0, Math.min(end, last) - Math.max(start, first))) === end - start;

function outlook(losses: number, isIrreplaceable: boolean): string {
  if (losses < 0) return 'not all of it is on donors that are online';
  if (losses > 0) return `it survives the loss of any ${losses === 1 ? 'one donor' : `${losses} donors`}`;
  return isIrreplaceable
    ? 'the loss of one donor could lose part of it'
    : 'what a lost donor held comes from the archive again';
}
