import { dirname, join } from 'node:path';
import { ignore } from '../../p2p/async.ts';
import { DirectWriter } from '../base/direct-writer.ts';
import { syncFolder } from '../base/durable.ts';
import { systemCode } from '../base/errors.ts';
import { withFile } from '../base/files.ts';
import type { Disk, Machine } from '../base/machine.ts';
import { QuickReader } from '../base/quick-reader.ts';
import { type Run, sum } from '../base/runs.ts';
import { type ChunkId, keyOf } from '../catalog/ids.ts';

const SUBFOLDERS = [...'0123456789abcdef'];
const FILE_NAME = /^([0-9a-fx]{32})\.([0-9a-z_]+)\.(\d+)\.(\d+)\.([0-9a-f]{64})$/;

export interface ChunkFile extends ChunkId {
  bytes: number;
  hash: string;
}

/** One plain file for each chunk. Its name says all about it, so a lost index can be rebuilt from the folder. */
export class ChunkFiles {
  readonly #disk: Disk;
  readonly #folder: string;
  readonly #reader: QuickReader;
  readonly #direct: DirectWriter;
  /**
   * On macOS each of Node's syncs empties the whole drive's cache. So there a chunk goes to the drive as it is written,
   * and one sync makes all of them durable.
   */
  readonly #writesThrough: boolean;

  constructor(machine: Pick<Machine, 'clock' | 'disk'>, folder: string, platform = process.platform) {
    this.#writesThrough = platform === 'darwin';
    this.#disk = machine.disk;
    this.#reader = new QuickReader(machine);
    this.#direct = new DirectWriter(machine);
    this.#folder = folder;
    for (const name of SUBFOLDERS) this.#disk.mkdirSync(join(folder, name), { recursive: true, mode: 0o700 });
  }

  pathOf(chunk: ChunkFile): string {
    return join(this.#folder, chunk.hash.charAt(0), `${keyOf(chunk)}.${chunk.bytes}.${chunk.hash}`);
  }

  /** Fewer bytes come back if the file is cut short. */
  read(chunk: ChunkFile, [start, end]: Run = [0, chunk.bytes]): Promise<Buffer> {
    return this.#reader.read(this.pathOf(chunk), start, end - start);
  }

  async write(chunk: ChunkFile, bytes: Uint8Array): Promise<void> {
    const { O_CREAT, O_SYNC, O_TRUNC, O_WRONLY } = this.#disk.constants;
    const flags = O_WRONLY | O_CREAT | O_TRUNC | (this.#writesThrough ? O_SYNC : 0);
    const write = (flag: number) => this.#disk.writeFile(this.pathOf(chunk), bytes, { flag: flags | flag });
    try {
      if (!(await this.#direct.tryToWrite([bytes], 0, write))) await write(0);
    } catch (error) {
      await this.remove(chunk).catch(ignore);
      throw error;
    }
  }

  /** One at a time, so that the threads that serve reads are not all left waiting on the disk. */
  async makeDurable(chunks: ChunkFile[]): Promise<void> {
    if (this.#writesThrough) return syncFolder(this.#disk, this.#folder);
    for (const chunk of chunks) await withFile(this.#disk, this.pathOf(chunk), 'r+', (file) => file.datasync());
    for (const name of new Set(chunks.map(({ hash }) => hash.charAt(0)))) {
      await syncFolder(this.#disk, join(this.#folder, name));
    }
  }

  /** Throws if the file may still be there, as on a drive that is missing. */
  async remove(chunk: ChunkFile): Promise<void> {
    const path = this.pathOf(chunk);
    await this.#disk.rm(path, { maxRetries: 3 }).catch((error) => {
      if (systemCode(error) !== 'ENOENT' || !this.#disk.existsSync(dirname(path))) throw error;
    });
  }

  /** Undefined unless it has all of its length. */
  async writtenAt(chunk: ChunkFile): Promise<number | undefined> {
    const stats = await this.#disk.stat(this.pathOf(chunk)).catch(ignore);
    return stats?.size === chunk.bytes ? stats.mtimeMs : undefined;
  }

  /** A file that cannot be looked at just now may well be there. */
  isMissing(chunk: ChunkFile): Promise<boolean> {
    return this.#disk.stat(this.pathOf(chunk)).then(
      () => false,
      (error) => systemCode(error) === 'ENOENT',
    );
  }

  async *scan(): AsyncGenerator<ChunkFile> {
    for (const subfolder of SUBFOLDERS) {
      for (const name of await this.#disk.readdir(join(this.#folder, subfolder))) {
        const [, dataset, blob, index, bytes, hash] = FILE_NAME.exec(name) ?? [];
        if (dataset && blob && hash) yield { dataset, blob, index: Number(index), bytes: Number(bytes), hash };
      }
    }
  }

  /** What the folders themselves take. Some filesystems never shrink one. */
  folderBytes(): number {
    const paths = [this.#folder, ...SUBFOLDERS.map((name) => join(this.#folder, name))];
    return sum(paths, (path) => Math.max(4096, this.#disk.statSync(path).size));
  }

  async removeFolders(): Promise<void> {
    for (const name of SUBFOLDERS) await this.#disk.rm(join(this.#folder, name), { recursive: true, force: true });
  }
}
