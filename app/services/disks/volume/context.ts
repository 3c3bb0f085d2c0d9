import type { Clock, Random } from '../../../../p2p/ports.ts';
import type { Coder } from '../coding/coder.ts';
import type { Links } from '../links.ts';
import type { Ledger } from '../table/ledger.ts';
import type { Share } from '../table/sector-table.ts';
import type { CodeBook } from './codes.ts';
import type { Geometry } from './geometry.ts';

export type DamageKind = 'altered' | 'missing';

/** The shares that cannot be relied on. A missing one may turn up again; an altered one stays suspect. */
export class Damage {
  found = 0;
  readonly #shares = new Map<string, DamageKind>();

  has({ id }: Share): boolean {
    return this.#shares.has(id);
  }

  note(share: Share, kind: DamageKind): void {
    const isNew = !this.has(share);
    if (isNew || kind === 'altered') this.#shares.set(share.id, kind);
    if (isNew) this.found++;
  }

  notePresent({ id }: Share): void {
    if (this.#shares.get(id) === 'missing') this.#shares.delete(id);
  }

  forget({ id }: Share): void {
    this.#shares.delete(id);
  }
}

/** What all the parts of one open disk work with. */
export interface DiskContext {
  clock: Clock;
  random: Random;
  links: Links;
  ledger: Ledger;
  geometry: Geometry;
  coder: Coder;
  codeBook: CodeBook;
  damage: Damage;
  /** Blobs that the table does not name, or not yet, and that an audit must not take for litter. */
  unlisted: Set<string>;
  /** Donors that asked to be left, and when. They are given nothing new. */
  leaving: Map<string, number>;
}

/** The donors of the recorded set that can be given shares now. */
export function takers({ links, ledger, leaving }: DiskContext): string[] {
  return links.online(ledger.header.donors).filter((donor) => !leaving.has(donor));
}
