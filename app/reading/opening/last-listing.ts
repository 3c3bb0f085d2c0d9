// An archive that does not answer cannot list a folder, but a tree that the ring knows may have that folder in it.
import { posix } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { splitPatterns } from '../../archives/canonical.ts';
import { addressOf } from '../../archives/identity.ts';
import type { Listing } from '../../archives/source.ts';
import { Selection } from '../../archives/trees/selection.ts';
import { decodePart, lastPart } from '../../archives/urls.ts';
import { hasCode } from '../../base/errors.ts';
import { emptyFoldersUnder } from '../../catalog/empty-folders.ts';
import type { Finder } from '../../catalog/finder.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Progress } from '../progress.ts';

interface Parts {
  finder: Pick<Finder, 'lookUp'>;
  metadata: Pick<Metadata, 'layout'>;
}

/** Throws `failure` if no tree has `source` in it. */
export async function lastListingOf(parts: Parts, source: string, failure: unknown, progress: Progress) {
  const part = hasCode(failure, 'archive-unreachable') && (await partOfKnownTree(parts, source));
  if (!part) throw failure;
  progress.notice('The archive does not answer, so its files are listed as the ring last saw them.');
  return part.listing;
}

/** Finds `source` in the nearest tree around it that was listed without patterns. `found` takes no heed of its own. */
export async function partOfKnownTree(parts: Parts, source: string) {
  const { address, patterns } = splitPatterns(source);
  const url = URL.parse(address);
  if (!url) return undefined;
  const steps = url.pathname.replace(/\/$/, '').split('/');
  for (let depth = steps.length; depth > 0; depth--) {
    const around = new URL(url);
    const trees = ['/', ''].map((end) => {
      around.pathname = steps.slice(0, depth).join('/') + end;
      return parts.finder.lookUp(around.href);
    });
    const tree = trees.find((each) => each?.version.isTree);
    const layout = tree && (await parts.metadata.layout(tree.version.dataset, tree.version.manifest).catch(ignore));
    const inside = steps.slice(depth).map(decodePart).join('/');
    const listing = layout && partOf(layout, inside, url, new Selection(patterns));
    if (listing) return { listing, found: { ...tree, path: inside } };
  }
  return undefined;
}

function partOf(layout: Layout, inside: string, url: URL, selection: Selection): Listing | undefined {
  const files = layout.files.slice(...layout.select(inside));
  const [first] = files;
  const suggestedName = lastPart(url);
  if (first?.path === inside) {
    const file = { ...first, path: posix.basename(inside) };
    return addressOf(file.url) === addressOf(url.href) ? { isTree: false, suggestedName, files: [file] } : undefined;
  }
  const prefix = inside && `${inside}/`;
  // A registry's paths are not its addresses, so there a folder is not known to be at this one.
  const folder = addressOf(url.href).split('?')[0]?.replace(/\/?$/, '/') ?? '';
  if (!first || (inside && !addressOf(first.url).startsWith(folder))) return undefined;
  const wanted = <File extends { path: string }>(all: File[]) =>
    all
      .filter(({ path }) => path.startsWith(prefix))
      .map((file) => ({ ...file, path: file.path.slice(prefix.length) }))
      .filter(({ path }) => selection.wants(path));
  const listed = wanted(files);
  // A part with gaps would be registered as if it were whole.
  if (listed.length === 0 || wanted(layout.leftOut).length > 0) return undefined;
  const emptyFolders = layout.emptyFolders && emptyFoldersUnder(layout, inside).filter((path) => selection.wants(path));
  return { isTree: true, suggestedName, files: listed, emptyFolders };
}
