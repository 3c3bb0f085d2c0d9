import { dirname } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { mendAttributes, modeFor, setTime } from '../../base/attributes.ts';
import type { Displacer } from '../../base/displacing.ts';
import { makeFolders } from '../../base/files.ts';
import type { Machine } from '../../base/machine.ts';
import type { QuickWriter } from '../../base/quick-writer.ts';
import type { Run } from '../../base/runs.ts';
import { filesIn } from '../../catalog/contents.ts';
import { attributesOf } from '../../catalog/file-times.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Layout, Piece } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import type { Checksums } from '../../reading/checksums.ts';
import type { OpenedPage } from '../../reading/opening/opened.ts';
import { GrowingFile } from './growing-file.ts';
import { filesInPlace, type KnownHash, matchingPrefix, scanFile } from './on-disk.ts';

export interface Spot {
  path: string;
  /** Where it grows until it is whole and verified. */
  partial: string;
}

interface Target extends Spot {
  /** How much of it is written. */
  bytes: number;
  isDone: boolean;
  growing?: GrowingFile;
  onGone?(): void;
}

export interface Placing {
  spotOf(file: ManifestFile): Spot;
  /** Returns what to call, if anything, once the unfinished file is gone. */
  willGrow(partial: string): (() => void) | undefined;
  displacer: Displacer;
  smallFiles: QuickWriter;
  /** Whether anything from an earlier read may be there. */
  mayResume: boolean;
  isDevice: boolean;
  /** The time that files get whose source gives none. */
  createdAt: number | undefined;
}

/** Writes the files of one page, so that none appears under its own name until it is whole and verified. */
export class Targets {
  readonly #machine: Pick<Machine, 'clock' | 'disk'>;
  readonly #layout: Layout;
  readonly #checksums: Checksums;
  readonly #placing: Placing;
  readonly #targets = new Map<ManifestFile, Target>();
  readonly #folders = new Map<string, Promise<unknown>>();

  constructor(machine: Pick<Machine, 'clock' | 'disk'>, page: OpenedPage, checksums: Checksums, placing: Placing) {
    this.#machine = machine;
    this.#layout = page.layout;
    this.#checksums = checksums;
    this.#placing = placing;
    for (const file of filesIn(page)) this.#targets.set(file, { ...placing.spotOf(file), bytes: 0, isDone: false });
  }

  /** Keeps what is there and right. Returns how many bytes that is. */
  async resume(known: KnownHash, signal: AbortSignal): Promise<number> {
    const layout = this.#layout;
    let keptBytes = 0;
    for (const blob of layout.blobs) {
      signal.throwIfAborted();
      const right = await filesInPlace(
        this.#machine.disk,
        layout,
        blob,
        (file) => this.#targets.get(file)?.path,
        known,
      );
      for (const file of layout.filesOf(blob)) {
        const target = this.#targets.get(file);
        if (target === undefined) continue;
        target.isDone = right.includes(file);
        if (target.isDone)
          await mendAttributes(this.#machine.disk, target.path, attributesOf(file, this.#placing.createdAt));
        // The last chunk is always read again, so that every file is finished in one way.
        const lastChunkAt = Math.floor(Math.max(0, file.size - 1) / CHUNK_BYTES) * CHUNK_BYTES;
        const prefix = async () =>
          blob.isPack
            ? 0
            : Math.min(lastChunkAt, await matchingPrefix(this.#machine.disk, layout, blob, target.partial, known));
        target.bytes = target.isDone ? file.size : await prefix();
        keptBytes += target.bytes;
        if (target.bytes === 0 || this.#checksums.expectedOf(file).length === 0) continue;
        const path = target.isDone ? target.path : target.partial;
        await scanFile(this.#machine.disk, path, target.bytes, (chunk, fileOffset) =>
          this.#checksums.add({ file, fileOffset }, chunk),
        );
      }
    }
    return keptBytes;
  }

  /** The chunks that are still needed. */
  needed(): Run[] {
    const layout = this.#layout;
    const runs: Run[] = [];
    for (const blob of layout.blobs) {
      const [target] = layout.filesOf(blob).flatMap((file) => {
        const each = this.#targets.get(file);
        return each && !each.isDone && file.size > 0 ? [each] : [];
      });
      if (target) runs.push([blob.ordinals[0] + target.bytes / CHUNK_BYTES, blob.ordinals[1]]);
    }
    return runs;
  }

  /** Returns how many bytes were wanted. Throws a FileError, and keeps nothing of the file, if its checksum fails. */
  async write(piece: Piece, bytes: Uint8Array, isSecondHand: boolean): Promise<number> {
    const { file, fileOffset } = piece;
    const target = this.#targets.get(file);
    if (target === undefined || target.isDone || target.bytes !== fileOffset) return 0;
    try {
      this.#checksums.add(piece, bytes, isSecondHand);
    } catch (error) {
      await this.#abandon(target);
      throw error;
    }
    await this.#makeFolder(dirname(target.path));
    const { disk } = this.#machine;
    const [mode, attributes] = [modeFor(file), attributesOf(file, this.#placing.createdAt)];
    const isAllAtOnce = bytes.length === file.size && !this.#placing.isDevice;
    if (isAllAtOnce) await this.#placing.smallFiles.write(target.partial, bytes, attributes);
    else {
      target.onGone ??= this.#placing.willGrow(target.partial);
      target.growing ??= await GrowingFile.open(
        this.#machine,
        target.partial,
        this.#placing.isDevice ? null : fileOffset,
        { mode, size: file.size },
      );
      await target.growing.append(bytes);
    }
    target.bytes += bytes.length;
    if (target.bytes < file.size) return bytes.length;
    await target.growing?.close();
    // A new file was made with its mode. One that an earlier try began may have another version's.
    if (this.#placing.mayResume) await mendAttributes(disk, target.partial, attributes);
    else if (!isAllAtOnce && !this.#placing.isDevice) await setTime(disk, target.partial, attributes.modifiedAt);
    if (target.partial !== target.path) await this.#placing.displacer.rename(target.partial, target.path);
    target.onGone?.();
    Object.assign(target, { isDone: true, growing: undefined });
    return bytes.length;
  }

  /** Writes the empty files, and deletes those that did not arrive. Returns the paths of these. */
  async finish(): Promise<string[]> {
    for (const [file, target] of this.#targets) {
      if (file.size === 0) await this.write({ file, fileOffset: 0, chunkOffset: 0, bytes: 0 }, new Uint8Array(), false);
      else if (!target.isDone) await this.#abandon(target);
    }
    return [...this.#targets].filter(([, { isDone }]) => !isDone).map(([{ path }]) => path);
  }

  /** What is unfinished stays, hidden, for the next try. */
  async close(): Promise<void> {
    for (const { growing } of this.#targets.values()) await growing?.close().catch(ignore);
  }

  async #abandon(target: Target): Promise<void> {
    await target.growing?.close();
    target.growing = undefined;
    if (!this.#placing.isDevice) await this.#machine.disk.rm(target.partial, { force: true });
  }

  #makeFolder(path: string): Promise<unknown> {
    const made = this.#folders.get(path) ?? makeFolders(this.#machine.disk, path);
    this.#folders.set(path, made);
    return made;
  }
}
