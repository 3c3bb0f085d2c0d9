import { ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isPrivate, privateIdOf } from '../../catalog/ids.ts';
import { PROTECTION, type Protection } from '../../catalog/records.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import type { Publisher } from '../../ring/lending/publisher.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Replicas } from '../../ring/metadata/replicas.ts';

interface Parts {
  ring: Pick<Ring, 'announce'>;
  catalog: Catalog;
  metadata: Metadata;
  replicas: Replicas;
  publisher: Publisher;
}

/** Puts versions and their names in the catalog. */
export class Registrar {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Others can find the version once this resolves. */
  async register(opened: Opened, protection?: Protection): Promise<void> {
    const { catalog, metadata, replicas, publisher, ring } = this.#parts;
    const { layout, record, name, isVerified: verified, isCurrent } = opened;
    const { dataset } = layout;
    const { manifest, recipe } = layout;
    const isNew = opened.isNew || (!!recipe && !catalog.loans.recipesOf(dataset, manifest).includes(recipe.id));
    if (isNew) {
      metadata.keep(layout);
      // The name is durable at once, and a power cut must not leave it without its manifest.
      metadata.known.sync();
    }
    const documents = [manifest, ...(recipe ? [recipe.id] : [])];
    await replicas.share(dataset, ...(isNew ? documents : []));
    catalog.checkNameIsFree(name, dataset, privateIdOf(dataset));
    // Once shared, a dataset takes over the names and class that it had while private.
    const twin = opened.isNew && !isPrivate(dataset) ? privateIdOf(dataset) : undefined;
    const inherited = twin
      ? catalog.index
          .namesOf(twin)
          .filter((each) => catalog.versionsNamed(each).every((version) => version.dataset === twin))
      : [];
    const registration = {
      layout,
      record,
      verified,
      isCurrent,
      protection: protection ?? (twin ? catalog.get(PROTECTION, twin) : undefined),
    };
    for (const each of inherited) catalog.removeName(each);
    const news = [name, ...inherited].map((each) => catalog.register({ ...registration, name: each }));
    if (!news.includes(true)) return;
    await Promise.all([isPrivate(dataset) || ring.announce(), publisher.checksums(layout).catch(ignore)]);
  }
}
