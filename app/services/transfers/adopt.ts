import { posix } from 'node:path';
import type { Adoption } from '../../api/sources.ts';
import type { Archives, ListedFile, RemoteFile } from '../../archives/source.ts';
import { Digest } from '../../base/digest.ts';
import { hasCode, LarderError } from '../../base/errors.ts';
import { inOrder } from '../../base/flow.ts';
import { remedy, say } from '../../base/remedies.ts';
import { numbersIn, sum } from '../../base/runs.ts';
import { CHUNK_BYTES, hashOf } from '../../catalog/ids.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import type { DatasetRequest, Opened } from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import { MOST_LISTED_PATHS } from '../../reading/opening/versions.ts';
import type { Progress } from '../../reading/progress.ts';
import { learnTrusted } from '../../reading/trusted-hashes.ts';
import { inChunks } from '../../ring/fetching/archive-chunks.ts';
import { type AddParts, FILES_AT_ONCE, openFolder } from './add.ts';

type Folder = Awaited<ReturnType<typeof openFolder>>;

/** `differs` holds how, as the rest of a sentence. */
type Verdict = 'verified' | 'unverified' | 'missing' | { differs: string };

/** Finds a dataset's file in the folder: by its path, however accents are spelt, or else under folders that `wget -r` added or a browser dropped. */
function finderIn({ files, isTree }: Folder): (path: string, isNameUnique: boolean) => ListedFile | undefined {
  const byName = Map.groupBy(files, ({ path }) => posix.basename(path).normalize());
  const byPath = new Map(files.map((file) => [file.path.normalize(), file]));
  const shallowest = files.reduce(
    (best, { path }) => {
      let prefix = best;
      while (!path.startsWith(prefix)) prefix = prefix.replace(/[^/]*\/?$/, '');
      return prefix;
    },
    files[0]?.path.replace(/[^/]*$/, '') ?? '',
  );
  const prefixes = [...`/${shallowest}`.matchAll(/\//g)].map(({ index }) => shallowest.slice(0, index).normalize());
  return (wanted, isNameUnique) => {
    const path = wanted.normalize();
    const alike = byName.get(posix.basename(path)) ?? (isTree ? [] : files);
    const exact = prefixes.map((prefix) => byPath.get(prefix + path)).find(Boolean);
    return exact ?? (isNameUnique && alike.length === 1 ? alike[0] : undefined);
  };
}

/** Compares the copy with all that is known of the file: its size, its checksum, and the hashes that the ring has recorded. */
async function judge(
  file: ManifestFile,
  copy: ListedFile,
  folder: Folder,
  hashAt: (index: number) => string | undefined,
  progress: Progress,
): Promise<Verdict> {
  if (copy.size !== file.size) return { differs: `it has ${copy.size} bytes, and the archive's has ${file.size}` };
  const digest = file.checksum && new Digest(file.checksum);
  const hashes = [...numbersIn([[0, Math.ceil(file.size / CHUNK_BYTES)]])].map(hashAt);
  const isAllKnown = hashes.every(Boolean);
  let index = 0;
  for await (const chunk of digest || hashes.some(Boolean) ? inChunks(folder.read(copy)) : []) {
    const recorded = hashes[index++];
    if (recorded && recorded !== hashOf(chunk))
      return { differs: 'its bytes are not those that the ring has recorded' };
    digest?.update(chunk);
    progress.advance(chunk.length, 'local');
  }
  if (digest && digest.finish() !== file.checksum) return { differs: `it does not have the checksum ${file.checksum}` };
  return digest || isAllKnown ? 'verified' : 'unverified';
}

function report(verdicts: Map<ManifestFile, Verdict>): Adoption {
  const groups = Map.groupBy(verdicts, ([, verdict]) => (typeof verdict === 'string' ? verdict : 'mismatched'));
  const count = (kind: Parameters<typeof groups.get>[0]) => groups.get(kind)?.length ?? 0;
  const paths = (kind: Parameters<typeof groups.get>[0]) =>
    (groups.get(kind) ?? []).slice(0, MOST_LISTED_PATHS).map(([{ path }]) => path);
  return {
    verified: count('verified'),
    ...{ unverified: paths('unverified'), mismatched: paths('mismatched'), missing: paths('missing') },
    counts: { unverified: count('unverified'), mismatched: count('mismatched'), missing: count('missing') },
  };
}

/** Caches files that were downloaded by other means as a source's dataset. */
export async function adopt(
  parts: AddParts & { opener: Opener },
  path: string,
  request: DatasetRequest,
  progress: Progress,
): Promise<{ opened: Opened; adoption: Adoption }> {
  const { archives, metadata, opener, stager } = parts;
  const folder = await openFolder(archives, path, {}, progress);
  const find = finderIn(folder);
  const takenOnSize = new Set<string>();
  const copyOf = (file: RemoteFile) => {
    const copy = find(file.path, !folder.isTree);
    if (copy === undefined || copy.size !== file.size) return undefined;
    takenOnSize.add(file.path);
    return folder.read(copy);
  };
  const opened = await opener.open({ ...request, copyOf }, progress);
  try {
    const { layout } = opened;
    const selected = layout.files.slice(...opened.files);
    const names = Map.groupBy(selected, (file) => posix.basename(file.path));
    const copies = new Map<string, ListedFile>();
    const verdicts = new Map<ManifestFile, Verdict>();
    if (request.checksum && selected.length > 1)
      throw new LarderError('usage', say`${remedy.dropChecksum}. Put checksums in a list.`);
    progress.begin(
      `Checking ${opened.name}`,
      sum(selected, ({ size }) => size),
    );

    async function check(at: number): Promise<void> {
      const file = layout.files[at] as ManifestFile;
      const copy = find(
        file.path,
        names.get(posix.basename(file.path))?.length === 1 && (folder.isTree || selected.length === 1),
      );
      if (copy === undefined) return void verdicts.set(file, 'missing');
      const blob = file.size > 0 ? layout.blobAt(layout.ordinalsOfFiles([at, at + 1])[0]) : undefined;
      const ownBlob = blob && blob.bytes === file.size && !takenOnSize.has(file.path) ? blob : undefined;
      if (ownBlob && (!opened.isNew || ownBlob.stored)) await learnTrusted(parts, layout, ownBlob.ordinals);
      const hashAt = (index: number) => ownBlob && metadata.known.hash(layout.chunk(ownBlob.ordinals[0] + index));
      const verdict = await judge(
        { ...file, checksum: request.checksum ?? file.checksum },
        copy,
        folder,
        hashAt,
        progress,
      ).catch((error): Verdict => {
        if (!hasCode(error, 'archive-refused', 'disk')) throw error;
        return { differs: 'it cannot be read' };
      });
      verdicts.set(file, verdict);
      if (typeof verdict === 'string') copies.set(file.path, copy);
      else opened.problems.push(`Did not adopt ${file.path}: ${verdict.differs}.`);
    }
    await Array.fromAsync(inOrder(numbersIn([opened.files]), () => FILES_AT_ONCE, check));
    if (copies.size === 0) {
      const cause =
        opened.problems.at(-1) ?? `None of the files of "${opened.name}", such as ${selected[0]?.path}, is at ${path}.`;
      throw new LarderError('no-such-file', say`${cause} Check the path and the source.`);
    }

    // A pack is stored whole, so the small files that it lacks are the one thing that is downloaded.
    const read: Archives['read'] = (file, range, access) => {
      const copy = copies.get(file.path);
      return copy ? folder.read(copy, range) : archives.read(file, range, access);
    };
    const blobs = layout.blobs.filter((blob) => layout.filesOf(blob).some((file) => copies.has(file.path)));
    const isWhole = copies.size === layout.files.length;
    const what = { ...opened, interest: { isVouchedFor: true, read }, isVerified: opened.isVerified || isWhole };
    const fromHere = { ...progress, advance: (bytes: number) => progress.advance(bytes, 'local') };
    const stored = isWhole
      ? await stager.stage({ what, protection: request.protection }, fromHere)
      : await stager.stagePart(
          { what, protection: request.protection },
          blobs.map(({ ordinals }) => ordinals),
          fromHere,
        );
    return { opened: stored, adoption: report(verdicts) };
  } finally {
    opened.close();
  }
}
