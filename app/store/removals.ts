import { coalesced } from '../../p2p/async.ts';
import type { Clock } from '../../p2p/ports.ts';
import { keyOf } from '../catalog/ids.ts';
import type { ChunkFile, ChunkFiles } from './chunk-files.ts';

const RETRY_MS = 2000;

/** Deletes the files of chunks that the index has forgotten. Each takes room until it has really gone. */
export class Removals {
  bytes = 0;
  readonly #files: ChunkFiles;
  readonly #costOf: (bytes: number) => number;
  readonly #running = new Map<string, Promise<void>>();
  /** By path: those that could not be deleted, as while their drive was away. */
  readonly #strays = new Map<string, ChunkFile>();
  readonly #retrySoon: () => void;
  #isAbandoned = false;

  constructor(clock: Clock, files: ChunkFiles, costOf: (bytes: number) => number) {
    this.#files = files;
    this.#costOf = costOf;
    this.#retrySoon = coalesced(clock, RETRY_MS, () => {
      for (const chunk of [...this.#strays.values()]) void this.#retry(chunk);
    });
  }

  /** Never rejects. */
  remove(chunk: ChunkFile): Promise<void> {
    const [key, cost] = [keyOf(chunk), this.#costOf(chunk.bytes)];
    this.bytes += cost;
    const removal: Promise<void> = this.#files
      .remove(chunk)
      .then(
        () => {
          this.bytes -= cost;
        },
        () => {
          this.#strays.set(this.#files.pathOf(chunk), chunk);
          this.#retrySoon();
        },
      )
      .finally(() => this.#running.get(key) === removal && this.#running.delete(key));
    this.#running.set(key, removal);
    return removal;
  }

  /** Call before a chunk is written, or the removal of an earlier copy could take the new one. */
  async makeWayFor(chunk: ChunkFile): Promise<void> {
    while (this.#running.has(keyOf(chunk))) await this.#running.get(keyOf(chunk));
    await this.#retry(chunk);
    if (this.#strays.has(this.#files.pathOf(chunk))) throw new Error('An old copy of the chunk cannot be deleted');
  }

  /** Whether every file has gone, once the removals under way are over. */
  async areComplete(): Promise<boolean> {
    await Promise.all(this.#running.values());
    return this.#strays.size === 0;
  }

  /** The folder may be another shelf's from now on. */
  abandon(): void {
    this.#isAbandoned = true;
  }

  async #retry(chunk: ChunkFile): Promise<void> {
    if (this.#isAbandoned || !this.#strays.delete(this.#files.pathOf(chunk))) return;
    this.bytes -= this.#costOf(chunk.bytes);
    await this.remove(chunk);
  }
}
