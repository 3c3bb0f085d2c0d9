import { extname, join, posix, resolve, sep } from 'node:path';
import { abortable, ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { GetRequest } from '../../api/contract.ts';
import { diskError } from '../../base/files.ts';
import { localNamer, numbered } from '../../base/local-names.ts';
import type { Disk } from '../../base/machine.ts';
import { sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { createdAtOf } from '../../catalog/file-times.ts';
import { Checksums } from '../../reading/checksums.ts';
import { type DatasetRequest, isWhole, type Opened, selectsOneFile } from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import type { Progress } from '../../reading/progress.ts';
import type { Reader } from '../../reading/reader.ts';
import { learnTrusted, type TrustParts } from '../../reading/trusted-hashes.ts';
import { FileError } from '../../ring/fetching/failure.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import { withVersion } from './attempts.ts';
import { Destination } from './destination.ts';
import { filesInPlace, type KnownHash } from './on-disk.ts';
import type { Registrar } from './registrar.ts';

export interface GetParts extends TrustParts {
  clock: Clock;
  disk: Disk;
  ring: Pick<Ring, 'peerId'>;
  catalog: Catalog;
  opener: Opener;
  registrar: Registrar;
  metadata: Metadata;
  reader: Reader;
}

type Where = Pick<GetRequest, 'path' | 'folder'>;

/** Retrieves a dataset, or part of one, to a path on this machine. */
export class Getter {
  readonly #parts: GetParts;
  readonly #writing = new Map<string, Promise<unknown>>();

  constructor(parts: GetParts) {
    this.#parts = parts;
  }

  async get(request: DatasetRequest, where: Where, progress: Progress): Promise<{ opened: Opened; path: string }> {
    const { catalog, ring } = this.#parts;
    let path = '';
    let destination: Destination | undefined;
    const opened = await withVersion(this.#parts, request, progress, async (opened) => {
      this.#parts.registrar.doubtIfUnsealed(opened);
      path = await this.#pathFor(opened, where, progress.signal);
      while (this.#writing.has(path)) await abortable(this.#writing.get(path) as Promise<unknown>, progress.signal);
      destination = new Destination(this.#parts, opened, new Checksums(opened, request.checksum), ring.peerId);
      const writing = this.#write(opened, destination, path, progress);
      const claimed = path;
      this.#writing.set(
        path,
        writing.catch(ignore).then(() => this.#writing.delete(claimed)),
      );
      return writing;
    });
    await destination?.dateAs(createdAtOf(catalog, opened.layout)).catch((error) => {
      throw diskError(error, `write ${path}`);
    });
    return { opened, path };
  }

  async #write(opened: Opened, destination: Destination, path: string, progress: Progress): Promise<FileError[]> {
    const { layout, files, interest } = opened;
    const { signal, waiting: onWait } = progress;
    const self = this.#parts.ring.peerId;
    const faults: FileError[] = [];
    const onBadFiles = (error: unknown) => {
      if (!(error instanceof FileError) || selectsOneFile(opened)) throw error;
      if (faults.at(-1)?.paths[0] !== error.paths[0]) faults.push(error);
    };
    try {
      progress.begin(
        opened.name,
        sum(layout.files.slice(...files), ({ size }) => size),
      );
      await destination.prepare(path, createdAtOf(this.#parts.catalog, layout));
      if (destination.mayResume) {
        progress.waiting('Checking what is there already');
        progress.advance(await destination.resume(await this.#learnHashes(opened), signal), 'local');
      }
      let unread = layout.chunks;
      const options = { signal, onWait, interest, keepsCopy: true, onBadFiles, files };
      for await (const { ordinal, bytes, from, fetchedBy } of this.#parts.reader.chunks(
        layout,
        destination.needed(),
        options,
      )) {
        const writes = layout.pieces(ordinal).map(async (piece) => {
          const part = bytes.subarray(piece.chunkOffset, piece.chunkOffset + piece.bytes);
          const written = await destination.write(piece, part, fetchedBy !== self).catch(onBadFiles);
          progress.advance(written ?? 0, opened.isNew && piece.file.pass ? 'archive' : from);
        });
        await Promise.all(writes);
        release(bytes);
        unread--;
      }
      if (faults.length > 0 && (opened.isNew || faults.some(({ isSecondHand }) => isSecondHand))) return faults;
      await destination.finish();
      destination.renamed.forEach(progress.notice);
      opened.isVerified ||= faults.length === 0 && isWhole(opened);
      // A file that was in place may have been judged by its checksum, which says nothing of the recorded hashes.
      opened.isSealable = opened.isVerified && unread === 0 && faults.length === 0;
      return [...faults, ...lostWith(faults, destination.missingPaths())];
    } catch (error) {
      throw diskError(error, `write ${path}`);
    } finally {
      await destination.close();
    }
  }

  #learnHashes({ layout, files }: Opened): Promise<KnownHash> {
    return learnTrusted(this.#parts, layout, layout.ordinalsOfFiles(files));
  }

  async #pathFor(opened: Opened, { path, folder = '' }: Where, signal: AbortSignal): Promise<string> {
    const { layout, files, name } = opened;
    const file = layout.files[files[0]];
    const isOneFile = selectsOneFile(opened);
    const isFolder = async (given: string) =>
      given.endsWith(sep) || (await this.#parts.disk.stat(given).catch(ignore))?.isDirectory();
    if (path !== undefined && !(isOneFile && (await isFolder(path)))) return resolve(path);
    const extension = isOneFile && file ? extname(file.path) : '';
    const ownName = posix.basename(opened.path) || (name.endsWith(extension) ? name : name + extension);
    const wanted = join(path ?? folder, localNamer(process.platform)(ownName));
    if (!isOneFile || !file) return wanted;
    // The user named only the folder, so another file that has the name is not ours to replace.
    for (let number = 1; ; number++) {
      const candidate = number === 1 ? wanted : numbered(wanted, number);
      const existing = await this.#parts.disk.stat(candidate).catch(ignore);
      if (existing === undefined || (existing.isFile() && existing.size === 0)) return candidate;
      if (!existing.isFile() || existing.size !== file.size) continue;
      const known = await this.#learnHashes(opened);
      const blob = layout.blobAt(layout.ordinalsOfFiles(files)[0]);
      const isSame = await filesInPlace(
        this.#parts.disk,
        layout,
        blob,
        (each) => (each === file ? candidate : undefined),
        known,
      );
      if (isSame.length > 0 || (blob.bytes > file.size && (await this.#isCopyOf(opened, candidate, signal))))
        return candidate;
    }
  }

  /** For a small file in a pack with others, where no hash is of it alone. */
  async #isCopyOf({ layout, files, interest }: Opened, path: string, signal: AbortSignal): Promise<boolean> {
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
