// Who may change a dataset's records. Every member applies these rules to every operation.
import { decodeValue } from '../../p2p/log/operation.ts';
import type { Change } from '../../p2p/log/record-log.ts';
import type { Entry } from '../../p2p/log/record-table.ts';
import { isMintedBy } from './ids.ts';
import { CHECKSUMS, DATASET, NAME, PIN, PROTECTION, RECIPE, SEAL, VERSION } from './records.ts';

const KINDS = [CHECKSUMS, DATASET, NAME, PIN, PROTECTION, RECIPE, SEAL, VERSION].map(({ name }) => name);

/** The clock at which a member left the ring or was removed. */
export type GoneAt = (peerId: string) => number | undefined;

export const datasetOf = ({ kind, key }: Change): string | undefined =>
  KINDS.includes(kind) ? (key.split('/')[kind === NAME.name ? 1 : 0] ?? '') : undefined;

/** What a dataset's history adds up to. A claim lapses when its holder is no longer a member. */
export class Rights {
  /** The member that added it, or took it over. */
  owner: string | undefined;
  pinner: string | undefined;
  readonly allowed: Entry[] = [];
  /** All that were written since it was last registered, oldest first. Only its removal ends them. */
  seals: Entry[] = [];
  readonly #goneAt: GoneAt;
  readonly #namers = new Map<string, string>();
  #exists = false;
  #pinned: string | undefined;

  constructor(dataset: string, history: Entry[], goneAt: GoneAt) {
    this.#goneAt = goneAt;
    // An added dataset's id names its first owner, so nobody can get in before them with an early clock.
    const birth = history.findIndex(({ kind, author }) => kind === DATASET.name && isMintedBy(dataset, author));
    for (const entry of history.slice(Math.max(0, birth))) if (!this.objectorTo(entry)) this.#take(entry);
  }

  /** The member whose claim stands in the way, if any does. */
  objectorTo({ kind, key, value, author, clock }: Entry): string | undefined {
    const ifAgainst = (holder?: string) =>
      holder && holder !== author && !((this.#goneAt(holder) ?? Infinity) < clock) ? holder : undefined;
    if (kind === PIN.name) return author === this.owner ? undefined : ifAgainst(this.pinner);
    if (kind === NAME.name && value === 'true') return undefined;
    if (kind === NAME.name && this.#namers.get(key) === author && this.#namers.size > 1) return undefined;
    if (this.owner) return ifAgainst(this.owner);
    if (kind === SEAL.name) return key.split('/')[1] === this.#pinned ? ifAgainst(this.pinner) : undefined;
    // What has an archive is nobody's own.
    if (kind === DATASET.name && this.#exists && decodeValue(DATASET.schema, value)?.owner) return author;
    return isReadable(kind, value) ? undefined : ifAgainst(this.pinner);
  }

  #take(entry: Entry): void {
    const { kind, key, value, author } = entry;
    this.allowed.push(entry);
    if (kind === PIN.name) this.pinner = decodeValue(PIN.schema, value) && author;
    if (kind === PIN.name) this.#pinned = decodeValue(PIN.schema, value)?.manifest;
    if (kind === SEAL.name && this.#exists) this.seals.push(entry);
    if (kind === NAME.name && value !== 'true') this.#namers.delete(key);
    if (kind === NAME.name && value === 'true' && !this.#namers.has(key)) this.#namers.set(key, author);
    if (kind !== DATASET.name) return;
    const record = decodeValue(DATASET.schema, value);
    this.#exists = record !== undefined;
    if (!record) this.seals = [];
    this.owner = record?.owner && author;
  }
}

/** A value that cannot be read removes a record as surely as a tombstone does. */
function isReadable(kind: string, value: string | null): boolean {
  const schema = [CHECKSUMS, DATASET, PROTECTION, RECIPE, VERSION].find(({ name }) => name === kind)?.schema;
  return schema !== undefined && decodeValue<unknown>(schema, value) !== undefined;
}
