import { basename, dirname, join } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { mendAttributes, modeFor, setTime } from '../../base/attributes.ts';
import { LarderError } from '../../base/errors.ts';
import { makeFolders, renamePatiently } from '../../base/files.ts';
import { localNamer } from '../../base/local-names.ts';
import type { Disk, Machine } from '../../base/machine.ts';
import { inGroups, type Run } from '../../base/runs.ts';
import { emptyFoldersUnder } from '../../catalog/empty-folders.ts';
import { attributesOf } from '../../catalog/file-times.ts';
import { CHUNK_BYTES, idOf } from '../../catalog/ids.ts';
import type { Piece } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import type { Checksums } from '../../reading/checksums.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import { selectsOneFile } from '../../reading/opening/opened.ts';
import { GrowingFile } from './growing-file.ts';
import { filesInPlace, type KnownHash, matchingPrefix, scanFile } from './on-disk.ts';

const TIMES_AT_ONCE = 64;

interface Target {
  path: string;
  /** Where it grows until it is whole and verified. */
  partial: string;
  /** How much of it is written. */
  bytes: number;
  isDone: boolean;
  growing?: GrowingFile;
}

/** Writes a file or a tree so that nothing appears under its own name until it is whole and verified. */
export class Destination {
  /** Whether anything from an earlier read may be there. */
  mayResume = false;
  readonly renamed: string[] = [];
  readonly #machine: Pick<Machine, 'clock' | 'disk'>;
  readonly #opened: Opened;
  readonly #checksums: Checksums;
  readonly #targets = new Map<ManifestFile, Target>();
  readonly #folders = new Map<string, Promise<unknown>>();
  readonly #tag: string;
  /** A new tree grows in a hidden folder, and takes its name in one step. */
  #newTree: { hidden: string; path: string } | undefined;
  #isDevice = false;
  /** The time that files get whose source gives none. */
  #createdAt: number | undefined;
  #emptyFolders: string[] = [];

  /** `writer` tells apart the unfinished files of members that write to one shared folder. */
  constructor(machine: Pick<Machine, 'clock' | 'disk'>, opened: Opened, checksums: Checksums, writer: string) {
    this.#machine = machine;
    this.#opened = opened;
    this.#checksums = checksums;
    this.#tag = writer;
  }

  /** `createdAt` is the version's, if it is in the catalog. */
  async prepare(wanted: string, createdAt?: number): Promise<void> {
    this.#createdAt = createdAt;
    const { layout, files, path: inside } = this.#opened;
    const selected = layout.files.slice(...files);
    const existing = await this.#machine.disk.stat(wanted).catch(ignore);
    const path = existing ? await this.#machine.disk.realpath(wanted) : wanted;
    const hidden = this.#partialOf(path);
    await this.#makeFolder(dirname(path));
    this.mayResume = existing !== undefined || (await this.#machine.disk.lstat(hidden).catch(ignore)) !== undefined;
    if (selectsOneFile(this.#opened)) {
      this.#isDevice = existing !== undefined && !existing.isFile();
      this.mayResume &&= !this.#isDevice;
      if ((await this.#machine.disk.lstat(hidden).catch(ignore))?.isDirectory())
        await this.#machine.disk.rm(hidden, { recursive: true });
      for (const file of selected)
        this.#targets.set(file, { path, partial: this.#isDevice ? path : hidden, bytes: 0, isDone: false });
      return;
    }
    if (existing && !existing.isDirectory()) {
      throw new LarderError('disk', `${wanted} is a file, and "${this.#opened.name}" is a tree. Choose another path.`);
    }
    this.#newTree = existing ? undefined : { hidden, path };
    const localName = localNamer(process.platform);
    for (const file of selected) {
      const relative = inside === '' ? file.path : file.path.slice(inside.length + 1);
      const name = localName(relative);
      if (name !== relative)
        this.renamed.push(`${relative} is saved as ${name}, as this system does not allow its name.`);
      const target = join(existing ? path : hidden, name);
      this.#targets.set(file, {
        path: target,
        partial: existing ? this.#partialOf(target) : target,
        bytes: 0,
        isDone: false,
      });
    }
    this.#emptyFolders = emptyFoldersUnder(layout, inside).map((each) =>
      join(existing ? path : hidden, localName(each)),
    );
    if (this.#newTree && this.mayResume)
      await keepOnly(
        this.#machine.disk,
        hidden,
        [...this.#targets.values()].map(({ path }) => path),
      );
  }

  /** Keeps what is there and right. Returns how many bytes that is. */
  async resume(known: KnownHash, signal: AbortSignal): Promise<number> {
    const { layout } = this.#opened;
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
        if (target.isDone) await mendAttributes(this.#machine.disk, target.path, attributesOf(file, this.#createdAt));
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
    const { layout } = this.#opened;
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
    const mode = modeFor(file);
    if (bytes.length === file.size && !this.#isDevice) await disk.writeFile(target.partial, bytes, { mode });
    else {
      target.growing ??= await GrowingFile.open(disk, target.partial, this.#isDevice ? null : fileOffset, mode);
      await target.growing.append(bytes);
    }
    target.bytes += bytes.length;
    if (target.bytes < file.size) return bytes.length;
    await target.growing?.close();
    const attributes = attributesOf(file, this.#createdAt);
    // A new file was made with its mode. One that an earlier try began may have another version's.
    if (this.mayResume) await mendAttributes(disk, target.partial, attributes);
    else if (!this.#isDevice) await setTime(disk, target.partial, attributes.modifiedAt);
    if (target.partial !== target.path) await renamePatiently(this.#machine, target.partial, target.path);
    Object.assign(target, { isDone: true, growing: undefined });
    return bytes.length;
  }

  /** Gives a new tree its name, without the files that did not arrive, unless that is all of them. */
  async finish(): Promise<void> {
    for (const [file, target] of this.#targets) {
      if (file.size === 0) await this.write({ file, fileOffset: 0, chunkOffset: 0, bytes: 0 }, new Uint8Array(), false);
      else if (!target.isDone) await this.#abandon(target);
    }
    const hasAnyFile = this.#targets.values().some(({ isDone }) => isDone);
    if (!hasAnyFile) return;
    for (const folder of this.#emptyFolders) await this.#makeFolder(folder);
    if (this.#newTree) await renamePatiently(this.#machine, this.#newTree.hidden, this.#newTree.path);
  }

  /** Call after `finish`, once the version is registered: only that fixes the time of a new one. */
  async dateAs(createdAt: number | undefined): Promise<void> {
    if (createdAt === this.#createdAt || this.#isDevice) return;
    const tree = this.#newTree;
    const undated = [...this.#targets].filter(([file, { isDone }]) => isDone && file.modifiedAt === undefined);
    const paths = undated.map(([, { path }]) => (tree ? tree.path + path.slice(tree.hidden.length) : path));
    for (const group of inGroups(paths, TIMES_AT_ONCE))
      await Promise.all(group.map((path) => mendAttributes(this.#machine.disk, path, { modifiedAt: createdAt })));
  }

  /** Call after `finish`. */
  missingPaths(): string[] {
    return [...this.#targets].filter(([, { isDone }]) => !isDone).map(([{ path }]) => path);
  }

  /** What is unfinished stays, hidden, for the next try. */
  async close(): Promise<void> {
    for (const { growing } of this.#targets.values()) await growing?.close().catch(ignore);
  }

  async #abandon(target: Target): Promise<void> {
    await target.growing?.close();
    target.growing = undefined;
    if (!this.#isDevice) await this.#machine.disk.rm(target.partial, { force: true });
  }

  #partialOf(path: string): string {
    const name = basename(path);
    return join(dirname(path), `.${name.slice(0, 50)}.${idOf(name, this.#tag).slice(0, 8)}.larder-partial`);
  }

  #makeFolder(path: string): Promise<unknown> {
    const made = this.#folders.get(path) ?? makeFolders(this.#machine.disk, path);
    this.#folders.set(path, made);
    return made;
  }
}

/** An earlier try may have left files of another version, or part of one that has since been left out. */
async function keepOnly(disk: Disk, root: string, paths: string[]): Promise<void> {
  const [files, folders] = [new Set(paths), new Set([root])];
  for (const path of paths) {
    for (let folder = dirname(path); !folders.has(folder); folder = dirname(folder)) folders.add(folder);
  }
  if (!(await disk.lstat(root)).isDirectory()) return disk.rm(root);
  for (const entry of await disk.readdir(root, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    const isWanted = entry.isDirectory() ? folders.has(path) : entry.isFile() && files.has(path);
    if (!isWanted) await disk.rm(path, { recursive: true, force: true });
  }
}
