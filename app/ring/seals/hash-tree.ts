// The chunk hashes of a plain layout, as a tree of documents. A document's id is the hash of its text, so the root's id fixes them all.
import { z } from 'zod';
import type { Run } from '../../base/runs.ts';

// Roots in the log depend on this.
export const PAGE_ENTRIES = 2048;

/** A leaf has chunks' hashes, and a page above it has pages' ids. An entry is empty where the seal says nothing. */
export const pageSchema = z.object({
  format: z.literal(1),
  entries: z.array(z.string().regex(/^([0-9a-f]{32}){0,2}$/)).max(PAGE_ENTRIES),
});

export type Page = z.infer<typeof pageSchema>;

/** The place of a page: it is over the chunks from `first` on, and each of its entries is over `step` of them. */
export interface Branch {
  first: number;
  step: number;
}

export function topOf(chunks: number): Branch {
  let step = 1;
  while (step * PAGE_ENTRIES < chunks) step *= PAGE_ENTRIES;
  return { first: 0, step };
}

export const runOf = ({ first, step }: Branch, chunks: number): Run => [
  first,
  Math.min(chunks, first + step * PAGE_ENTRIES),
];

export interface TreeSource {
  chunks: number;
  /** One entry for each chunk of a leaf. */
  hashesIn(leaf: Run): Promise<string[]>;
  /** Returns the page's id. */
  save(page: Page): string;
}

/** Holds one page of each level at a time. Returns the id of the branch's page, or nothing if all under it is empty. */
export async function buildTree(source: TreeSource, branch = topOf(source.chunks)): Promise<string> {
  const [start, end] = runOf(branch, source.chunks);
  const { step } = branch;
  const entries = step === 1 ? await source.hashesIn([start, end]) : [];
  for (let first = start; step > 1 && first < end; first += step) {
    entries.push(await buildTree(source, { first, step: step / PAGE_ENTRIES }));
  }
  return entries.some(Boolean) ? source.save({ format: 1, entries }) : '';
}

/** The entries of the leaf that `ordinal` is in. It opens one page of each level. */
export async function leafOf(
  root: string,
  chunks: number,
  ordinal: number,
  open: (id: string, branch: Branch) => Promise<Page>,
): Promise<string[]> {
  let { first, step } = topOf(chunks);
  for (let id: string | undefined = root; id; step /= PAGE_ENTRIES) {
    const { entries }: Page = await open(id, { first, step });
    if (step === 1) return entries;
    const at = Math.floor((ordinal - first) / step);
    id = entries[at];
    first += at * step;
  }
  return [];
}
