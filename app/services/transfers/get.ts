import { join, resolve, sep } from 'node:path';
import { abortable, ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { GetRequest } from '../../api/contract.ts';
import { Displacer, onClashOf, savedBeside } from '../../base/displacing.ts';
import { hasCode, LarderError } from '../../base/errors.ts';
import { diskError, isWithin } from '../../base/files.ts';
import { labelled, localNamer } from '../../base/local-names.ts';
import { checkWritable, roomOnDrive } from '../../base/room.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { createdAtOf } from '../../catalog/file-times.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import { Checksums, checkIsForOneFile } from '../../reading/checksums.ts';
import type { FoundChunk } from '../../reading/chunk-finder.ts';
import { ownNameOf } from '../../reading/delivery/read.ts';
import {
  type DatasetRequest,
  isWhole,
  type Opened,
  type OpenedPage,
  pageAfter,
  selectsOneFile,
} from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import type { Progress, Trace } from '../../reading/progress.ts';
import type { Reader } from '../../reading/reader.ts';
import { learnTrusted, type TrustParts } from '../../reading/trusted-hashes.ts';
import { FileError } from '../../ring/fetching/failure.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import { withVersion } from './attempts.ts';
import { Destination } from './destination.ts';
import { checkDriveFits } from './drive-room.ts';
import { type EarlyParts, sourceOf, withEarlyFiles } from './early.ts';
import { type LeftoverParts, leftoversIn } from './leftovers.ts';
import { filesInPlace, type KnownHash } from './on-disk.ts';
import type { Registrar } from './registrar.ts';
import { Targets } from './targets.ts';

export interface GetParts extends TrustParts, EarlyParts, Pick<LeftoverParts, 'views'> {
  clock: Clock;
  ring: Pick<Ring, 'nearest' | 'peerId'>;
  catalog: Catalog;
  opener: Opener;
  registrar: Registrar;
  metadata: Metadata;
  reader: Reader;
}

type Where = Pick<GetRequest, 'path' | 'folder' | 'onClash'>;

/** Retrieves a dataset, or part of one, to a path on this machine. */
export class Getter {
  readonly #parts: GetParts;
  readonly #writing = new Map<string, Promise<unknown>>();
  #discarding: Promise<unknown> = Promise.resolve();

  constructor(parts: GetParts) {
    this.#parts = parts;
  }

  get(request: DatasetRequest, where: Where, progress: Progress): Promise<{ opened: Opened; path: string }> {
    return withEarlyFiles(this.#parts, request, progress.signal, (each) => this.#get(each, where, progress));
  }

  async #get(request: DatasetRequest, where: Where, progress: Progress): Promise<{ opened: Opened; path: string }> {
    const { catalog, disk, ring, registrar } = this.#parts;
    let path = '';
    let destination: Destination | undefined;
    const displacer = new Displacer(this.#parts, onClashOf(where), progress.notice);
    const failed = (error: unknown) => Promise.reject(diskError(error, `write ${path}`));
    const given = where.path ?? where.folder ?? '';
    const room = () => roomOnDrive(disk, given, where.path !== undefined);
    const opened = await withVersion(this.#parts, { ...request, room }, progress, async (opened) => {
      checkIsForOneFile(opened, request.checksum);
      path = await this.#pathFor(opened, where, progress);
      const close = await this.#claim(path, progress.signal);
      const own = new Destination(this.#parts, opened, ring.peerId, displacer, (partial) =>
        progress.leaves?.({ kind: 'partial', path: partial, destination: path }),
      );
      destination = own;
      progress.begin(opened.name, opened.selection.bytes);
      try {
        await this.#discarding;
        await own.prepare(path, createdAtOf(catalog, opened.contents));
        await checkDriveFits(disk, opened, path, own);
      } catch (error) {
        close();
        return failed(error);
      }
      const attempt = (page: OpenedPage, ofPage: Progress) => {
        registrar.doubtIfUnsealed(page);
        return this.#write(page, own, request, ofPage).catch(failed);
      };
      return { attempt, finish: () => own.finish().catch(failed), close };
    }).catch(async (error) => {
      if (hasCode(error, 'no-room')) await checkWritable(disk, path || given);
      throw error;
    });
    displacer.finish();
    destination?.renamed.forEach((each) => void progress.notice(each));
    await destination?.dateAs(opened, createdAtOf(catalog, opened.contents)).catch(failed);
    const leftovers = destination?.isOldFolder && (await leftoversIn(this.#parts, opened, path));
    if (leftovers) progress.notice(leftovers);
    return { opened, path };
  }

  /** Deletes what a transfer left unfinished. Throws while another may be going on from it. */
  async discard({ path, destination }: Extract<Trace, { kind: 'partial' }>): Promise<void> {
    if (this.#writing.keys().some((each) => isWithin(each, destination) || isWithin(destination, each)))
      throw new LarderError('refused', `Another transfer is writing to ${destination}.`);
    const deleting = this.#parts.disk.rm(path, { recursive: true, force: true });
    this.#discarding = Promise.allSettled([this.#discarding, deleting]).then(ignore);
    await deleting;
  }

  /** Waits until no other transfer writes to the path. Returns the way to give it up. */
  async #claim(path: string, signal: AbortSignal): Promise<() => void> {
    while (this.#writing.has(path)) await abortable(this.#writing.get(path) as Promise<unknown>, signal);
    const { promise, resolve: end } = Promise.withResolvers<void>();
    this.#writing.set(path, promise);
    return () => {
      this.#writing.delete(path);
      end();
    };
  }

  async #write(
    opened: OpenedPage,
    destination: Destination,
    request: DatasetRequest,
    progress: Progress,
  ): Promise<FileError[]> {
    const { layout, files, filter } = opened;
    const checksums = new Checksums(opened, request.checksum);
    const source = sourceOf(this.#parts, opened, request);
    const { signal, waiting: onWait, fetched: onFetched } = progress;
    const self = this.#parts.ring.peerId;
    const faults: FileError[] = [];
    const onBadFiles = (error: unknown) => {
      if (!(error instanceof FileError) || selectsOneFile(opened)) throw error;
      if (faults.at(-1)?.paths[0] !== error.paths[0]) faults.push(error);
    };
    const targets = new Targets(this.#parts, opened, checksums, destination);
    const write = async ({ ordinal, bytes, from, fetchedBy }: FoundChunk) => {
      const writes = layout.pieces(ordinal).map(async (piece) => {
        const part = bytes.subarray(piece.chunkOffset, piece.chunkOffset + piece.bytes);
        const wanted = await targets.write(piece, part, fetchedBy !== self).catch(onBadFiles);
        progress.advance(wanted ?? 0, opened.isNew && piece.file.pass ? 'archive' : from);
      });
      await Promise.all(writes);
      release(bytes);
    };
    let written: Promise<unknown> = Promise.resolve();
    try {
      if (destination.mayResume) {
        progress.waiting('Checking what is there already');
        progress.advance(await targets.resume(await this.#learnHashes(opened), signal), 'local', true);
      }
      let unread = layout.chunks;
      const options = { signal, onWait, onFetched, ...source, keepsCopy: true, onBadFiles, files, filter };
      for await (const chunk of this.#parts.reader.chunks(layout, targets.needed(), options)) {
        const before = written;
        written = Promise.all([before, write(chunk)]).then(ignore);
        written.catch(ignore);
        // Each small file takes four calls in turn, so the next pack's begin while this one's end.
        await (layout.blobAt(chunk.ordinal).isPack ? before : written);
        unread--;
      }
      await written;
      const missing = await targets.finish();
      if (faults.length > 0 && (opened.isNew || faults.some(({ isSecondHand }) => isSecondHand))) return faults;
      for (const path of missing) destination.missing.add(path);
      opened.isVerified ||= faults.length === 0 && isWhole(opened);
      // A file that was in place may have been judged by its checksum, which says nothing of the recorded hashes.
      opened.isSealable = opened.isVerified && unread === 0 && faults.length === 0;
      return [...faults, ...lostWith(faults, missing)];
    } finally {
      await written.catch(ignore);
      await targets.close();
    }
  }

  #learnHashes({ layout, files }: OpenedPage): Promise<KnownHash> {
    return learnTrusted(this.#parts, layout, layout.ordinalsOfFiles(files));
  }

  async #pathFor(opened: Opened, { path, folder = '' }: Where, progress: Progress): Promise<string> {
    const isOneFile = selectsOneFile(opened);
    const isFolder = async (given: string) =>
      given.endsWith(sep) || (await this.#parts.disk.stat(given).catch(ignore))?.isDirectory();
    if (path !== undefined && !(isOneFile && (await isFolder(path)))) return resolve(path);
    const wanted = join(path ?? folder, localNamer(process.platform)(ownNameOf(opened)));
    const page = isOneFile ? await pageAfter(opened) : undefined;
    const file = page?.layout.files[page.files[0]];
    if (!page || !file) return wanted;
    const free = await this.#freePathFor(page, file, wanted, progress.signal);
    if (free !== wanted) progress.notice(savedBeside(wanted, free));
    return free;
  }

  /** The user named only the folder, so another file that has the name is not ours to replace. */
  async #freePathFor(page: OpenedPage, file: ManifestFile, wanted: string, signal: AbortSignal): Promise<string> {
    const { layout, files } = page;
    for (let number = 1; ; number++) {
      const candidate = number === 1 ? wanted : labelled(wanted, number);
      const existing = await this.#parts.disk.stat(candidate).catch(ignore);
      if (existing === undefined || (existing.isFile() && existing.size === 0)) return candidate;
      if (!existing.isFile() || existing.size !== file.size) continue;
      const known = await this.#learnHashes(page);
      const blob = layout.blobAt(layout.ordinalsOfFiles(files)[0]);
      const isSame = await filesInPlace(
        this.#parts.disk,
        layout,
        blob,
        (each) => (each === file ? candidate : undefined),
        known,
      );
      if (isSame.length > 0 || (blob.bytes > file.size && (await this.#isCopyOf(page, candidate, signal))))
        return candidate;
    }
  }

  /** For a small file in a pack with others, where no hash is of it alone. */
  async #isCopyOf({ layout, files, interest }: OpenedPage, path: string, signal: AbortSignal): Promise<boolean> {
    const { disk, reader } = this.#parts;
    const theirs = await disk.readFile(path).catch(ignore);
    const parts = reader.bytes(layout, files[0], [0, theirs?.length ?? 0], { signal, interest, keepsCopy: true });
    return !!theirs && Buffer.concat(await Array.fromAsync(parts)).equals(theirs);
  }
}

/** A pack fails as a whole, so one bad file takes sound ones with it. Those are named too. */
function lostWith(faults: FileError[], missing: string[]): FileError[] {
  const paths = [...new Set(missing).difference(new Set(faults.flatMap((fault) => fault.paths)))];
  const message = 'Small files are fetched together, and one of those could not be had.';
  return paths.length > 0 ? [new FileError({ code: 'incomplete', message, paths })] : [];
}
