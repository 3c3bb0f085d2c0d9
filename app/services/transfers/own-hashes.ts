import { createHash } from 'node:crypto';
import { inOrder } from '../../base/flow.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Blob, Layout } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import type { MetadataStore } from '../../ring/metadata/metadata-store.ts';

const PACKS_AT_ONCE = 8;

/** Cuts bytes into chunks as they go by, and hashes each. */
export class ChunkHasher {
  readonly #hashes: string[] = [];
  #running = createHash('sha256');
  #filled = 0;

  update(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length; ) {
      const part = bytes.subarray(offset, offset + CHUNK_BYTES - this.#filled);
      this.#running.update(part);
      offset += part.length;
      this.#filled += part.length;
      if (this.#filled === CHUNK_BYTES) this.finish();
    }
  }

  finish(): string[] {
    if (this.#filled > 0) this.#hashes.push(this.#running.digest('hex'));
    [this.#running, this.#filled] = [createHash('sha256'), 0];
    return this.#hashes;
  }
}

/**
 * Records the chunk hashes of added files from the files themselves, so that their seal rests on no home's word.
 * `hashed` has those of files of several chunks, by path. The rest are read again, as packs are cut only now.
 */
export async function recordOwnHashes(
  known: MetadataStore,
  layout: Layout,
  hashed: Map<string, string[]>,
  read: (file: ManifestFile) => AsyncIterable<Uint8Array>,
): Promise<void> {
  async function hashesOf(blob: Blob) {
    const files = layout.filesOf(blob).filter(({ size }) => size > 0);
    const ready = hashed.get(files[0]?.path ?? '');
    const hasher = new ChunkHasher();
    for (const file of ready ? [] : files) for await (const part of read(file)) hasher.update(part);
    return { blob: blob.id, hashes: ready ?? hasher.finish() };
  }
  const { dataset } = layout;
  for await (const { blob, hashes } of inOrder(layout.blobs, () => PACKS_AT_ONCE, hashesOf)) {
    for (const [index, hash] of hashes.entries()) known.correctHash({ dataset, blob, index }, hash);
    known.saveHashes(
      dataset,
      hashes.map((hash, index) => [blob, index, hash]),
    );
  }
}
