import { stateOf } from '../../../archives/identity.ts';
import type { ListedFile } from '../../../archives/source.ts';
import type { Catalog } from '../../../catalog/catalog.ts';
import { Contents, pageOf } from '../../../catalog/contents.ts';
import { datasetIdOf } from '../../../catalog/ids.ts';
import { fileAt, type Layout, type Place } from '../../../catalog/layout.ts';
import type { ManifestFile } from '../../../catalog/manifest.ts';
import { DATASET } from '../../../catalog/records.ts';
import { newVersion, type Opened, pageIn } from '../../../reading/opening/opened.ts';
import type { OpenedFile } from '../../../reading/ranges/range-reader.ts';
import type { Borrower } from '../../../ring/lending/borrower.ts';
import { type SightingParts, type Sightings, sightingsOf } from '../../../ring/lending/sightings.ts';
import type { Metadata } from '../../../ring/metadata/metadata.ts';

export interface RingFileParts extends SightingParts {
  catalog: Catalog;
  metadata: Metadata;
  borrower: Pick<Borrower, 'arrange'>;
}

export const inStateOf = (file: Pick<ManifestFile, 'size' | 'validator'>, places: Place[]): Place[] =>
  places.filter((place) => file.validator !== undefined && stateOf(fileAt(place)) === stateOf(file));

/**
 * A run's files in the ring. Each is a layout in the file index and no more, like a dataset before its first transfer
 * has gone through, so the catalog and the log do not grow. Nobody publishes its entry again: if all the keepers of that
 * go, its next reader asks the archive as for a new file, and then finds its chunks under the same ids.
 */
export class RingFiles {
  readonly #parts: RingFileParts;
  readonly #versions = new WeakMap<Layout, Promise<Opened>>();

  constructor(parts: RingFileParts) {
    this.#parts = parts;
  }

  /** Where the ring has seen the address without a login, in any state. */
  async placesOf(url: string, signal: AbortSignal): Promise<Place[]> {
    const sought = { url };
    const places = (await sightingsOf(this.#parts, [sought], { signal })).get(sought)?.byAddress ?? [];
    // Some servers answer anyone's HEAD and guard only GET.
    return places.filter((place) => !fileAt(place).needsLogin);
  }

  sightingsOf<File extends Omit<ListedFile, 'path'>>(
    files: File[],
    signal: AbortSignal,
  ): Promise<Map<File, Sightings>> {
    return sightingsOf(this.#parts, files, { signal });
  }

  /** `known` are the places that have it in this state. With none it is new, and colleagues find it from now on. */
  async open(file: ManifestFile, known: Place[], signal: AbortSignal): Promise<OpenedFile> {
    const { catalog, metadata, borrower } = this.#parts;
    const [only, other] = known;
    if (only && !other) return this.at(only);
    // With no answer no donor is in reach either, and the command must still get its file.
    if (!file.checksum) await catalog.inquiries.tryToLearn({ datasets: [datasetIdOf(file.url)] });
    const plain = metadata.create(this.#datasetFor(file), { isTree: false, files: [file] });
    return this.at({ layout: await borrower.arrange(plain, { signal }), index: 0 });
  }

  async at({ layout, index }: Place): Promise<OpenedFile> {
    const opening =
      this.#versions.get(layout) ?? newVersion(Contents.of(layout), '', { source: '' }, { isVouchedFor: false });
    this.#versions.set(layout, opening);
    const opened = pageIn(await opening, { page: pageOf(layout), layout, files: [index, index + 1] });
    return { opened, file: fileAt({ layout, index }), index };
  }

  #datasetFor({ url, checksum }: ManifestFile): string {
    // Every commit at Hugging Face gives a file another address, and those that keep its bytes share its chunks.
    if (checksum) return datasetIdOf(`${new URL(url).origin}#${checksum}`);
    // A listed dataset's chunks go by its versions and its pins, and this state is none of those.
    const own = datasetIdOf(url);
    return this.#parts.catalog.get(DATASET, own) ? datasetIdOf(`${url}#run`) : own;
  }
}
