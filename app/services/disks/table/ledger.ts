import pLimit from 'p-limit';
import { ignore } from '../../../../p2p/async.ts';
import { LarderError } from '../../../base/errors.ts';
import { inGroups, sum } from '../../../base/runs.ts';
import { KiB } from '../../../base/sizes.ts';
import { newBlobId } from '../keys.ts';
import type { Links } from '../links.ts';
import { calls, MAX_BLOB_BYTES, type SealedRoot, transfers } from '../protocol.ts';
import { inTurns } from '../turns.ts';
import { decodeChanges, encodeChanges, type Header, pageContext, type Root, sealRoot } from './format.ts';
import { isMajority, noMajority, poll, votersOf } from './majority.ts';
import { fetchPage, type Page } from './opening.ts';
import { type Blob, type Change, SectorTable } from './sector-table.ts';

/** Changes ride in the root up to this size, so that most commits are one small write on each donor. */
const INLINE_BYTES = 8 * KiB;
const CHANGES_PER_PAGE = 500;
const MAX_EXTRA_PAGES = 512;
/** I/O goes on for this long after a majority last confirmed the epoch. */
const LEASE_MS = 4000;

/** Keeps the sector table in the ring: a change is committed once a majority of the disk's donors has it. */
export class Ledger {
  readonly table: SectorTable;
  readonly commit = inTurns(() => this.#commit());
  readonly confirm = inTurns(() => this.#confirm());
  /** Set for good once another member has opened the disk. */
  takeover: LarderError | undefined;
  readonly #links: Links;
  readonly #senders = new Map<string, () => Promise<void>>();
  readonly #dropping = new Set<Promise<unknown>>();
  #header: Header;
  #pages: Page[];
  #latestChanges: Change[];
  #garbage: Blob[] = [];
  #published: { root: SealedRoot; pages: Page[] } | undefined;
  #needsCommit = true;
  #confirmedAt = -Infinity;

  constructor(links: Links, header: Header, pages: [Page, Change[]][] = [], latestChanges: Change[] = []) {
    this.#links = links;
    this.#header = header;
    this.#pages = pages.map(([page]) => page);
    this.#latestChanges = latestChanges;
    this.table = new SectorTable([...pages.flatMap(([, changes]) => changes), ...latestChanges]);
  }

  static async load(links: Links, root: Root, donors: ReadonlySet<string>): Promise<Ledger> {
    const pages = await pLimit(4).map(root.pages, (id) => fetchPage(links, id, donors));
    // A donor is sent a root only after its pages, but may have lost one since, or be behind.
    const ledger = new Ledger(links, root.header, pages, decodeChanges(root.latestChanges));
    if (pages.length === 0) return ledger;
    await Promise.allSettled([...donors].map(async (donor) => ledger.notePagesAt(donor, await links.list(donor))));
    return ledger;
  }

  get header(): Header {
    return this.#header;
  }

  get pages(): readonly Page[] {
    return this.#pages;
  }

  get hasNews(): boolean {
    return this.#needsCommit || this.table.hasNews;
  }

  /** Takes effect here at once, and in the ring with the next commit. */
  amend(changes: Partial<Header>): void {
    this.#header = { ...this.#header, ...changes };
    this.#needsCommit = true;
  }

  notePagesAt(donor: string, held: ReadonlySet<string>): void {
    for (const { id, holders } of this.#pages) {
      if (held.has(id)) holders.add(donor);
      else holders.delete(donor);
    }
  }

  /** Resolves at once while the lease runs. Without it, a writer that was cut off could serve stale sectors. */
  async holdLease(): Promise<void> {
    if (this.takeover) throw this.takeover;
    if (this.#leaseAgeMs > LEASE_MS) await this.confirm();
    else if (this.#leaseAgeMs > LEASE_MS / 2) this.confirm().catch(ignore);
  }

  /** Asks a majority now, whatever is left of the lease. */
  checkEpoch(): Promise<void> {
    this.#confirmedAt = -Infinity;
    return this.holdLease();
  }

  /** Brings one donor's copy of the table up to date. */
  publishTo(donor: string): Promise<void> {
    const send = this.#senders.get(donor) ?? inTurns(() => this.#send(donor));
    this.#senders.set(donor, send);
    return send();
  }

  /** Waits until the room that earlier commits freed is free on the donors. */
  async settle(): Promise<void> {
    await Promise.all(this.#dropping);
  }

  get #leaseAgeMs(): number {
    // The wall clock, because the monotonic one stands still while the machine sleeps.
    return Math.abs(this.#links.clock.now() - this.#confirmedAt);
  }

  async #confirm(): Promise<void> {
    if (this.#leaseAgeMs < LEASE_MS / 2) return;
    await this.#win(this.#header, (donor) => this.#links.call(donor, calls.confirm, {}));
  }

  async #commit(): Promise<void> {
    if (this.takeover) throw this.takeover;
    if (!this.hasNews) return;
    const { changes, garbage } = this.table.takeNews();
    this.#latestChanges = this.#latestChanges.concat(changes);
    this.#garbage = this.#garbage.concat(garbage);
    const latestChanges = this.#turnPages();
    const [header, pages] = [this.#header, this.#pages];
    const content = { header, writer: this.#links.members.self(), pages: pages.map(({ id }) => id), latestChanges };
    const sequence = (this.#published?.root.sequence ?? 0) + 1;
    this.#published = { root: sealRoot(this.#links, sequence, content), pages };
    this.#needsCommit = true;
    await this.#win(header, (donor) => this.publishTo(donor));
    this.#needsCommit = header !== this.#header;
    const dropping: Promise<unknown> = this.#links
      .drop(this.#garbage.splice(0))
      .then(() => this.#dropping.delete(dropping));
    this.#dropping.add(dropping);
  }

  async #win(header: Header, ask: (donor: string) => Promise<unknown>): Promise<void> {
    const askedAt = this.#links.clock.now();
    const agreed = await poll(header, this.#links.online(votersOf(header)), ask);
    const hasWon = isMajority(header, agreed);
    this.#confirmedAt = hasWon ? askedAt : -Infinity;
    if (hasWon) return;
    if (!this.#links.isChallenged) throw noMajority(header, agreed, this.#links.members);
    this.takeover = new LarderError(
      'unavailable',
      `Disk "${header.name}" has been opened on another member, and only one may write. Serve it again to take it back.`,
    );
    throw this.takeover;
  }

  /** Moves changes out of the root once they outgrow it, and starts the history afresh once it is mostly dead. */
  #turnPages(): Uint8Array {
    const inline = encodeChanges(this.#latestChanges);
    if (inline.length <= INLINE_BYTES) return inline;
    const segments = this.table.segments.size;
    const logged = this.#latestChanges.length + sum(this.#pages, (page) => page.changes);
    if (logged > 2 * segments + 100 || this.#pages.length > segments / CHANGES_PER_PAGE + MAX_EXTRA_PAGES) {
      for (const { id, holders } of this.#pages) for (const donor of holders) this.#garbage.push({ id, donor });
      [this.#pages, this.#latestChanges] = [[], this.table.snapshot()];
    }
    const added = [...inGroups(this.#latestChanges.splice(0), CHANGES_PER_PAGE)].flatMap((changes) =>
      this.#seal(changes),
    );
    this.#pages = [...this.#pages, ...added];
    return encodeChanges([]);
  }

  #seal(changes: Change[]): Page[] {
    const { keys, random } = this.#links;
    const id = newBlobId(random);
    const sealed = keys.sealTable(random, pageContext(id), encodeChanges(changes));
    if (sealed.length <= MAX_BLOB_BYTES) return [{ id, sealed, changes: changes.length, holders: new Set() }];
    return [...inGroups(changes, Math.ceil(changes.length / 2))].flatMap((half) => this.#seal(half));
  }

  async #send(donor: string): Promise<void> {
    if (this.#published === undefined) return;
    const { root, pages } = this.#published;
    for (const { id, sealed, holders } of pages.filter((page) => !page.holders.has(donor))) {
      const put = () => this.#links.send(donor, transfers.put, { id, purpose: 'table' }, sealed);
      // A crash can leave half a page under this id.
      await put().catch(() => this.#links.call(donor, calls.drop, { ids: [id] }).then(put));
      holders.add(donor);
    }
    await this.#links.send(donor, transfers.commit, { sequence: root.sequence }, root.sealed);
  }
}
