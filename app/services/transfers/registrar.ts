import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isPrivate, privateIdOf } from '../../catalog/ids.ts';
import { PROTECTION, type Protection } from '../../catalog/records.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Replicas } from '../../ring/metadata/replicas.ts';

interface Parts {
  ring: Pick<Ring, 'announce'>;
  catalog: Catalog;
  metadata: Metadata;
  replicas: Replicas;
}

/** Puts versions and their names in the catalog. */
export class Registrar {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Others can find the version once this resolves. */
  async register(opened: Opened, protection?: Protection): Promise<void> {
    const { catalog, metadata, replicas, ring } = this.#parts;
    const { layout, record, name, isVerified: verified, isCurrent } = opened;
    const { dataset } = layout;
    // The name is durable at once, and a power cut must not leave it without its manifest.
    if (opened.isNew) metadata.known.sync();
    await replicas.share(dataset, opened.isNew ? layout.manifest : undefined);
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
    if (news.includes(true) && !isPrivate(dataset)) await ring.announce();
  }
}
