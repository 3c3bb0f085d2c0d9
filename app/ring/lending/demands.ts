// What the versions in the catalog need of one dataset's chunks: its own versions, and those that borrow from it.
import { ignore } from '../../../p2p/async.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { type ChunkId, isParity } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Loan } from '../../catalog/loans.ts';
import { recipeSchema } from '../../catalog/recipe.ts';
import { PIN } from '../../catalog/records.ts';
import type { Metadata } from '../metadata/metadata.ts';
import { parityWidthOf, stripeAround } from '../parity/stripes.ts';
import type { Views } from './views.ts';

export interface Demand {
  /** The dataset whose class applies. */
  dataset: string;
  layout: Layout;
  /** Absent if all of the layout is needed. */
  blobs?: ReadonlySet<string>;
  /** False for a version that is neither current, pinned nor added. */
  isProtected: boolean;
  /** True when none of it may be evicted. */
  isKept: boolean;
}

export interface DemandParts {
  catalog: Catalog;
  metadata: Pick<Metadata, 'document' | 'layout'>;
  views: Pick<Views, 'open'>;
}

/** `isComplete` is false when some version's needs are not known, and then nothing may be freed. */
export interface Demands {
  demands: Demand[];
  isComplete: boolean;
}

const isProtected = (catalog: Catalog, { dataset, manifest }: Omit<Loan, 'recipe'>) =>
  catalog.isAdded(dataset) ||
  [catalog.versions(dataset)[0], catalog.get(PIN, dataset)].some((each) => each?.manifest === manifest);

export const unlessAll = (layout: Layout, blobs: Set<string>) =>
  layout.blobs.every(({ id }) => blobs.has(id)) ? undefined : blobs;

export async function loanDemands(
  { catalog, metadata }: Omit<DemandParts, 'views'>,
  lender: string,
  loans: Loan[],
): Promise<Demands> {
  async function demandsOf(loan: Loan): Promise<Demand[]> {
    const recipe = await metadata.document(loan.dataset, loan.recipe, recipeSchema);
    const standing = { isProtected: isProtected(catalog, loan), isKept: catalog.isKept(loan) };
    const demands: Demand[] = [];
    for (const [number, [dataset, manifest]] of recipe.layouts.entries()) {
      if (dataset !== lender) continue;
      const layout = await metadata.layout(dataset, manifest);
      const runs = recipe.runs.filter((run) => run[2] === number);
      const blobs = new Set(
        runs.flatMap(([, count, , from]) => layout.blobsOfFiles([from, from + count]).map(({ id }) => id)),
      );
      demands.push({ dataset: loan.dataset, layout, blobs: unlessAll(layout, blobs), ...standing });
    }
    return demands;
  }
  const found: (Demand[] | undefined)[] = [];
  for (const loan of loans) found.push(await demandsOf(loan).catch(ignore));
  return { demands: found.flatMap((each) => each ?? []), isComplete: found.every(Boolean) };
}

/** Only those that are protected. Throws if one of the dataset's own cannot be opened. */
export async function protectedDemands(parts: DemandParts, dataset: string): Promise<Demands> {
  const { catalog, views } = parts;
  const own: Demand[] = [];
  for (const version of catalog.versions(dataset).filter((each) => isProtected(catalog, each))) {
    const layout = await views.open(version);
    const isPlain = !layout.recipe && catalog.wasStoredPlain(dataset, version.manifest);
    if (isPlain) own.push({ dataset, layout, isProtected: true, isKept: catalog.isIrreplaceable(dataset) });
  }
  const loans = catalog.loans.from(dataset).filter((loan) => isProtected(catalog, loan));
  const { demands, isComplete } = await loanDemands(parts, dataset, loans);
  return { demands: [...own, ...demands], isComplete };
}

/** Parity is needed only where all of its stripe is. */
export function needs(
  { layout, blobs }: Pick<Demand, 'layout' | 'blobs'>,
  { blob, index }: Omit<ChunkId, 'dataset'>,
): boolean {
  if (!isParity(blob)) return blobs ? blobs.has(blob) : layout.hasBlob(blob);
  const width = parityWidthOf(layout, blob);
  return !!width && (!blobs || stripeAround(layout, index, width).data.every((chunk) => blobs.has(chunk.blob)));
}
