import type { Clock } from '../../../p2p/ports.ts';
import type { Run } from '../../base/runs.ts';
import { fileIdOf } from '../../catalog/manifest.ts';
import { Checksums } from '../../reading/checksums.ts';
import { ExpiringCache } from '../../reading/expiring-cache.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { RangeReader } from './range-reader.ts';
import type { FileResource } from './resources.ts';

/** Long enough that a client which resumes after the dropped connection is refused too. */
const CONDEMNED_FOR_MS = 10 * 60_000;

/** Enforces a published checksum that nobody has verified yet, whenever a request takes the whole file. */
export class WholeFiles {
  readonly #ranges: RangeReader;
  readonly #metadata: Metadata;
  readonly #condemned: ExpiringCache<Error>;

  constructor(clock: Clock, ranges: RangeReader, metadata: Metadata) {
    this.#condemned = new ExpiringCache(clock, { max: 1000, ttl: CONDEMNED_FOR_MS });
    this.#ranges = ranges;
    this.#metadata = metadata;
  }

  read(resource: FileResource, range: Run, signal: AbortSignal): AsyncIterable<Uint8Array> {
    const { file, opened } = resource;
    if (opened.isVerified || !file.checksum) return this.#ranges.read(resource, range, signal);
    const verdict = this.#condemned.get(opened.layout.dataset + fileIdOf(file));
    if (verdict) throw verdict;
    const parts = this.#ranges.read(resource, range, signal);
    return range[1] - range[0] === file.size ? this.#checked(resource, parts) : parts;
  }

  async *#checked({ file, index, opened }: FileResource, parts: AsyncIterable<Uint8Array>) {
    const { layout } = opened;
    const checksums = new Checksums(opened);
    let fileOffset = 0;
    for await (const bytes of parts) {
      try {
        checksums.add({ file, fileOffset }, bytes);
      } catch (error) {
        this.#condemned.set(layout.dataset + fileIdOf(file), error as Error);
        await this.#metadata.discard(layout.dataset, [layout.blobAt(layout.ordinalsOfFiles([index, index + 1])[0]).id]);
        this.#ranges.forget();
        throw error;
      }
      fileOffset += bytes.length;
      yield bytes;
    }
  }
}
