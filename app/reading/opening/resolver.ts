import type { Archives, ListedFile, Listing, RemoteFile } from '../../archives/source.ts';
import { siteOf } from '../../archives/urls.ts';
import type { Checksum } from '../../base/checksum.ts';
import { hasCode, LarderError } from '../../base/errors.ts';
import { say, type Words } from '../../base/remedies.ts';
import { sum } from '../../base/runs.ts';
import { privateIdOf } from '../../catalog/ids.ts';
import { Layout } from '../../catalog/layout.ts';
import { type LeftOutFile, type ManifestFile, packManifest } from '../../catalog/manifest.ts';
import type { ConnectionCap } from '../../ring/fetching/connection-cap.ts';
import { failureOf, narrowed } from '../../ring/fetching/failure.ts';
import { type SightingParts, sightingsOf } from '../../ring/lending/sightings.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Progress } from '../progress.ts';
import { byChecksum, knownStateOf, statesOf } from './known-files.ts';
import { fetchInOnePass, needsOnePass, type OnePassParts } from './one-pass.ts';
import { currentIfSame, currentOf, versionFor } from './same-version.ts';
import { hasSameHashes } from './versions.ts';

const CONNECTIONS = 6;

export interface ResolverParts extends OnePassParts, SightingParts {
  archives: Archives;
  metadata: Metadata;
  cap: ConnectionCap;
}

export interface Resolved {
  layout: Layout;
  /** Files that were left out, each as a sentence. */
  problems: Words[];
  /** In a dry run, the files whose size only reading them would tell. */
  unknownSizes?: number;
}

export interface ResolveOptions {
  checksum?: Checksum;
  /** No byte is read now, so `checksum` goes into the version, for whoever reads it. */
  isLazy?: boolean;
  /** Lets what needed a login go to the ring. */
  share?: boolean;
  /** Asks the archive for another member, with only what this one has offered. */
  onBehalf?: boolean;
  /** Reads no file and records nothing. */
  isDryRun?: boolean;
  /** The version that is being refreshed. */
  previous?: Layout;
  /** The bytes of a file that must be read in one pass, if they are to be had without the archive. */
  copyOf?(file: RemoteFile): AsyncIterable<Uint8Array> | undefined;
}

/** Turns a listing into a version, by asking the archive whatever the listing leaves unsaid. */
export async function resolve(
  parts: ResolverParts,
  publicId: string,
  listing: Listing,
  progress: Progress,
  { checksum, isLazy, share, onBehalf = false, isDryRun, previous, copyOf }: ResolveOptions = {},
): Promise<Resolved> {
  const { archives, metadata, cap } = parts;
  const { isTree, emptyFolders } = listing;
  const { signal } = progress;
  const problems = [...(listing.problems ?? [])];
  const leftOut: LeftOutFile[] = [];
  const access = { onBehalf, signal, onWait: progress.waiting };
  const lease = await cap.take(
    listing.files[0]?.url ?? '',
    Math.max(1, Math.min(CONNECTIONS, listing.files.length)),
    signal,
  );

  /** In a tree, one bad file does not cost the rest. */
  async function forEach<File extends ListedFile, Result>(files: File[], work: (file: File) => Promise<Result>) {
    const results: (Result | undefined)[] = [];
    let firstError: unknown;
    let next = 0;
    const worker = async () => {
      for (let at = next++; at < files.length; at = next++) {
        const file = files[at] as File;
        results[at] = await work(file).catch(async (thrown) => {
          const error = await narrowed(thrown, file, listing.files, (other) => archives.probe(other, access));
          const { code, paths, ...told } = failureOf(error, file.path);
          if (paths.length === 0) next = files.length;
          if (paths.length === 0) throw error;
          firstError ??= error;
          leftOut.push(code === 'login-needed' ? { path: file.path, url: '' } : file);
          problems.push(say`Left out ${file.path}: ${told}`);
          return undefined;
        });
      }
    };
    await Promise.all(Array.from({ length: lease.value }, worker));
    const good = results.filter((result) => result !== undefined);
    if (good.length > 0) return good;
    throw (
      firstError ??
      new LarderError('bad-list', problems[0] ?? 'There is no file there. Check the address and any patterns.')
    );
  }

  // A checksum can settle what a probe without it could not.
  const needsProbe = ({ ranged, size }: ListedFile) =>
    ranged === undefined || (size === undefined && checksum !== undefined);
  const sightings = await sightingsOf(parts, listing.files.filter(needsProbe), { signal });
  let probed = 0;
  const silentOrigins = new Set<string>();
  const current = previous ?? (sightings.size > 0 ? await currentOf(parts, publicId) : undefined);
  async function probe(file: ListedFile): Promise<RemoteFile> {
    if (!needsProbe(file)) return { ...file, ranged: !!file.ranged };
    // A file that was probed for the last version is probed again, or an unchanged list would make a new one.
    const [settled, before] = [byChecksum(file, sightings.get(file)), earlier(file, current)];
    if (settled && before?.validator === undefined) return settled;
    const states = statesOf(sightings.get(file));
    const isAsBefore = settled && before?.url === file.url && before.checksum === file.checksum;
    const lastSeen = isAsBefore ? before : file.checksum || states[0]?.needsLogin ? undefined : states[0];
    const latest = previous || !lastSeen ? undefined : knownStateOf(lastSeen);
    const origin = siteOf(file.url);
    if (latest && silentOrigins.has(origin)) return { ...file, ...latest };
    if (++probed % 100 === 0) progress.waiting(`Asking the archive about file ${probed} of ${listing.files.length}`);
    const hinted = listing.isTree ? file : { checksum, ...file };
    const facts = await archives.probe(hinted, access, states).catch((error) => {
      if (!latest || !hasCode(error, 'archive-unreachable')) throw error;
      silentOrigins.add(origin);
      progress.notice('The archive does not answer, so its files are taken as the ring last saw them.');
      return latest;
    });
    return { ...file, ...facts };
  }

  const earlier = ({ path }: ListedFile, version = previous) => {
    const [first, end] = version?.select(path) ?? [0, 0];
    return end - first === 1 ? version?.files[first] : undefined;
  };

  /** A checksum that a user once gave holds for as long as the archive's file is unchanged. */
  function withChecksum(file: RemoteFile): RemoteFile {
    if (isLazy && checksum && !listing.isTree) return { ...file, checksum };
    const before = file.checksum || file.validator === undefined ? undefined : earlier(file);
    const isUnchanged = before?.checksum && before.url === file.url && before.validator === file.validator;
    return isUnchanged ? { ...file, checksum: before.checksum } : file;
  }

  async function readOnce(dataset: string, file: RemoteFile): Promise<ManifestFile> {
    const pieces = copyOf?.(file) ?? archives.read(file, { start: 0 }, access);
    const read = await fetchInOnePass(parts, dataset, file, pieces, progress);
    // Only its hashes can show that such a file has not changed.
    const before = previous?.dataset === dataset ? earlier(file) : undefined;
    if (!before || !read.pass || !(await hasSameHashes(metadata, dataset, before, read))) return read;
    await metadata.discard(dataset, [read.pass]);
    return before;
  }

  try {
    const remote = await forEach(listing.files, async (file) => withChecksum(await probe(file)));
    if (share) archives.share(remote);
    const dataset = remote.some((file) => archives.isPrivate(file)) ? privateIdOf(publicId) : publicId;
    if (isDryRun) {
      const manifest = { isTree, files: remote.map((file) => ({ ...file, size: file.size ?? 0 })), emptyFolders };
      const packed = packManifest(manifest);
      const unknownSizes = remote.filter(({ size }) => size === undefined).length;
      const current = await currentIfSame(parts, dataset, manifest);
      return { layout: current ?? new Layout(dataset, packed.id, packed.manifest), problems, unknownSizes };
    }
    const passes = remote.filter(needsOnePass);
    if (passes.length > 0) {
      progress.begin(
        listing.suggestedName,
        passes.every(({ size }) => size) ? sum(passes, ({ size = 0 }) => size) : null,
      );
    }
    const files = await forEach(
      remote,
      async (file): Promise<ManifestFile> =>
        needsOnePass(file) ? readOnce(dataset, file) : { ...file, size: file.size ?? 0 },
    );
    return { layout: await versionFor(parts, dataset, { isTree, files, leftOut, emptyFolders }), problems };
  } finally {
    lease.release();
  }
}
