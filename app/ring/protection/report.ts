import { byNearness } from '../../../p2p/dht/key-space.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { overrideOf, type ProtectionView } from '../../api/protection.ts';
import { type Run, sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Contents } from '../../catalog/contents.ts';
import { isPrivate } from '../../catalog/ids.ts';
import { PIN } from '../../catalog/records.ts';
import type { CacheState } from '../holders/cache-state.ts';
import { ChunkMap } from '../holders/chunk-map.ts';
import type { Maps } from '../holders/coverage.ts';
import type { Gatherer } from '../metadata/gatherer.ts';
import { REPLICAS } from '../metadata/metadata.ts';
import type { Requirements } from '../placement/requirements.ts';
import { assess } from './assessment.ts';
import { type Protector, sectionsWithChunks } from './protector.ts';

const GATHER_MS = 20_000;

export const PRIVATE_NOTICE =
  'It needed a login, so it stays in the local cache of this machine. If its licence allows, share it on its page, or use "larder share NAME".';

const METADATA_NOTICE =
  'Its list of files and hashes are on too few donors, so it survives fewer losses than its data alone would.';

export interface ReportParts {
  ring: Pick<Ring, 'donors'>;
  gatherer: Pick<Gatherer, 'ask'>;
  catalog: Catalog;
  cacheState: CacheState;
  protector: Protector;
}

/** How well a version is protected now, for its users. */
export async function reportOn(parts: ReportParts, name: string, contents: Contents): Promise<ProtectionView> {
  const { ring, catalog, cacheState, protector } = parts;
  const { dataset } = contents;
  const wanted = protector.requirementsOf(dataset);
  const maps = await cacheState.mapsFor(contents);
  const promised = Math.max(wanted.copies - 1, wanted.parity);
  let least = wanted.copies + wanted.parity;
  let isLacking = false;
  const measured = { copies: Infinity, lacksParity: false };
  const isKept = contents.recipe ? catalog.isKept(contents) : catalog.isIrreplaceable(dataset);
  for await (const { stored, runs, blobs } of storedParts(contents)) {
    const map = (maps.get(stored.dataset) ?? new ChunkMap()).within(stored);
    const want = protector.wantOf({ dataset, layout: stored, blobs, isKept });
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
        for (const { isParity, isInReach, holders } of shards) {
          if (isParity) measured.lacksParity ||= holders.length === 0;
          else if (isInReach) measured.copies = Math.min(measured.copies, Math.max(1, holders.length));
        }
      }
    }
  }
  const ofMetadata = least > 0 ? await lossesOfMetadata(parts, contents, maps, wanted) : least;
  const isMetadataShort = ofMetadata < Math.min(least, promised);
  least = Math.min(least, ofMetadata);
  const storedCopies = least < 0 ? 0 : Math.min(measured.copies, wanted.copies);
  const isAbsent = least < 0 && measured.copies === Infinity;
  const layoutText = isAbsent
    ? 'No whole copy'
    : textOfLayout(wanted, Math.min(measured.copies, wanted.copies), measured.lacksParity);
  const [failed] = least < 0 || isLacking ? await cacheState.failedRepairs(contents.datasets) : [];
  const failing =
    failed &&
    `Its repair has failed ${failed.tries === 1 ? 'once' : `${failed.tries} times`}, and is tried again. ${failed.cause}`;
  const hasSpares = wanted.parity === 0 && least >= wanted.copies;
  const lacking = 'It has fewer copies or less spare data than it should: a donor is away, or the ring lacks room.';
  const notices = isPrivate(dataset)
    ? [PRIVATE_NOTICE]
    : [wanted.shortfall, isLacking && lacking, isMetadataShort && METADATA_NOTICE, failing].filter(
        (notice) => typeof notice === 'string',
      );
  const { class: datasetClass, copies, parity } = catalog.protectionOf(dataset);
  return {
    name,
    class: datasetClass,
    chosen: { copies, parity },
    override: overrideOf({ class: datasetClass, copies }, catalog.isAdded(dataset)),
    copies: wanted.copies,
    parity: wanted.parity,
    storedCopies,
    pinned: catalog.get(PIN, dataset) !== undefined,
    isMet: least >= 0 && notices.length === 0,
    isRepairFailing: failed && true,
    survivesLosses: least < 0 ? null : least,
    summary: `${layoutText}${hasSpares ? ', and spares in local caches' : ''}; ${outlook(least, catalog.isIrreplaceable(dataset))}.`,
    notices,
  };
}

/** How many donors could go with all of the version's metadata still on another. */
async function lossesOfMetadata(
  { ring, catalog, gatherer }: ReportParts,
  contents: Contents,
  maps: Maps,
  { copies, parity }: Requirements,
): Promise<number> {
  const members = new Set(byNearness(contents.dataset, ring.donors()).slice(0, REPLICAS));
  for (const map of maps.values()) {
    for (const { home, local } of map.all()) for (const donor of [...home, ...local]) members.add(donor);
  }
  const losses = Math.max(0, (await gatherer.ask([...members], contents, GATHER_MS)).length - 1);
  // A chunk is rebuilt only if its hash is known, and with no seal only the replicas know it.
  return parity > 0 && !catalog.seals.cover(contents) ? Math.min(losses, Math.max(copies, REPLICAS) - 1) : losses;
}

async function* storedParts(contents: Contents) {
  for (const page of contents.pages) {
    const layout = await contents.outlineOf(page);
    for (const [stored, runs] of layout.storedRuns([[0, layout.chunks]]))
      yield { stored, runs, blobs: layout.blobsUsedOf(stored) };
  }
}

const isWithin = ([start, end]: Run, sections: Run[]) =>
  sum(sections, ([first, last]) => Math.max(0, Math.min(end, last) - Math.max(start, first))) === end - start;

/** Of what is stored of it now. */
function textOfLayout(wanted: Requirements, copies: number, lacksParity: boolean): string {
  const count = copies === 1 ? 'One copy' : `${copies} copies`;
  const ofWanted = copies < wanted.copies ? ` of the ${wanted.copies} that it should have` : '';
  const parity = lacksParity ? ', short of its spare data' : ' with spare data';
  return `${count}${ofWanted}${wanted.parity > 0 ? parity : ''}`;
}

function outlook(losses: number, isIrreplaceable: boolean): string {
  if (losses < 0) return 'not all of it is on donors that are online';
  if (losses > 0) return `it survives the loss of any ${losses === 1 ? 'one donor' : `${losses} donors`}`;
  return isIrreplaceable
    ? 'the loss of one donor could lose part of it'
    : 'what a lost donor held comes from the archive again';
}
