import { release, retain } from '../../../p2p/wire/buffers.ts';
import { MiB } from '../../base/sizes.ts';

const MOST_BYTES = 16 * MiB;

/** Hands chunks that this member has just fetched to its own readers, sparing them a read and a second hash. */
export class RecentChunks {
  readonly #chunks = new Map<string, { hash: string; bytes: Uint8Array }>();
  readonly #awaited = new Map<string, number>();
  #bytes = 0;

  /** Returns the function that ends the wait. Only a chunk that a reader is waiting for is kept. */
  expect(key: string): () => void {
    this.#awaited.set(key, (this.#awaited.get(key) ?? 0) + 1);
    return () => {
      const readers = (this.#awaited.get(key) ?? 1) - 1;
      if (readers > 0) return void this.#awaited.set(key, readers);
      this.#awaited.delete(key);
      const bytes = this.#chunks.get(key)?.bytes;
      this.#bytes -= bytes?.length ?? 0;
      release(bytes);
      this.#chunks.delete(key);
    };
  }

  offer(key: string, hash: string, bytes: Uint8Array): void {
    if (!this.#awaited.has(key) || this.#chunks.has(key) || this.#bytes + bytes.length > MOST_BYTES) return;
    this.#chunks.set(key, { hash, bytes: retain(bytes) });
    this.#bytes += bytes.length;
  }

  get(key: string, hash: string | undefined): Uint8Array | undefined {
    const chunk = this.#chunks.get(key);
    return chunk?.hash === hash ? retain(chunk?.bytes) : undefined;
  }
}
