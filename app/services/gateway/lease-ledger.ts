import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { abortable, ignore } from '../../../p2p/async.ts';
import type { Logger, Timer } from '../../../p2p/ports.ts';
import { LarderError } from '../../base/errors.ts';
import { diskError, makeFolders } from '../../base/files.ts';
import { localNamer } from '../../base/local-names.ts';
import { sum } from '../../base/runs.ts';
import { versionOf } from '../../catalog/ids.ts';
import { ownNameOf } from '../../reading/delivery/read.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import type { Store } from '../../store/store.ts';
import type { LeasePlan } from './lease-contents.ts';
import {
  dataIn,
  isKept,
  isWritten,
  type KeptAs,
  type Lease,
  readLease,
  readSums,
  removeLeaseFolder,
  writeLease,
} from './lease-folder.ts';
import type { LeaseIndex } from './lease-index.ts';
import { checkDonation, checkShare, NO_ROOM_ADVICE, type Room, roomNeededBy } from './lease-room.ts';
import type { WriterParts } from './lease-writer.ts';
import { type LeasedLayoutParts, layoutOfLease } from './leased-layout.ts';

const CLAIMANT = 'paths';
const READ_AGAIN_MS = 60_000;

export interface LedgerParts extends WriterParts, LeasedLayoutParts {
  leasedFiles: LeaseIndex;
  store: Room & Pick<Store, 'claim' | 'folderFor'>;
  log: Logger;
}

interface Hooks {
  termsChanged(): void;
  report(error: unknown): void;
}

/** Which leases there are and what room they claim, kept in step with their records on the disk. */
export class LeaseLedger {
  /** `loaded`: the store has a new folder. */
  readonly events = new EventEmitter<{ changed: []; loaded: [] }>();
  readonly #parts: LedgerParts;
  readonly #hooks: Hooks;
  readonly #leases = new Map<string, Lease>();
  /** Disk bytes by lease, those that are still being written included. */
  readonly #claimed = new Map<string, number>();
  /** Those whose files are being checked, written or deleted. */
  readonly #busy = new Map<string, Promise<unknown>>();
  /** Why each of these records could not be read. Their folders are left as they are. */
  readonly #unread = new Map<string, unknown>();
  /** For claims and records. Whoever has the turn never waits for a lease that is busy. */
  readonly #inTurn = pLimit(1);
  #loaded: Promise<void> = Promise.resolve();
  #readTimer: Timer | undefined;
  #isClosed = false;

  constructor(parts: LedgerParts, hooks: Hooks) {
    this.#parts = parts;
    this.#hooks = hooks;
  }

  get leases(): ReadonlyMap<string, Lease> {
    return this.#leases;
  }

  get loaded(): Promise<void> {
    return this.#loaded;
  }

  reload(): void {
    this.#loaded = this.#inTurn(() => this.#load()).catch(this.#hooks.report);
  }

  close(): void {
    this.#isClosed = true;
    this.#parts.clock.clear(this.#readTimer);
  }

  get diskBytes(): number {
    return sum(this.#claimed.values()) - this.keptBytes;
  }

  get keptBytes(): number {
    return sum(this.kept().keys(), (id) => this.#claimed.get(id) ?? 0);
  }

  kept(): Map<string, Lease> {
    return new Map(this.#parts.store.shelf ? this.#leases.entries().filter(([, lease]) => isKept(lease)) : []);
  }

  isBusy(id: string): boolean {
    return this.#busy.has(id);
  }

  /** Sets room aside, of which `replaced` may give its own, and records the reason. */
  async keep(id: string, opened: Opened, plan: LeasePlan, keptAs: KeptAs, replaced: string): Promise<void> {
    await this.#inTurn(async () => {
      const [held, claimed] = [this.#leases.get(id), this.#claimed.get(id)];
      if (held?.keptAs.includes(keptAs)) return;
      await this.#claim(id, opened, plan, true, this.#claimed.get(replaced));
      const lease = held ?? this.draft(id, opened);
      await this.#record(id, { ...lease, keptAs: [...lease.keptAs, keptAs] }).catch(async (error) => {
        if (claimed === undefined) await this.#remove(id).catch(ignore);
        throw error;
      });
    });
  }

  makeRoom(id: string, opened: Opened, plan: LeasePlan): Promise<void> {
    return this.#inTurn(() => this.#claim(id, opened, plan, this.kept().has(id)));
  }

  /** `onRecorded` is called before any other record can change. */
  recordWritten(
    id: string,
    opened: Opened,
    written: Pick<Lease, 'recipe' | 'fingerprint'>,
    onRecorded: () => void,
  ): Promise<void> {
    return this.#inTurn(async () => {
      const draft = this.draft(id, opened);
      await this.#record(id, { ...(this.#leases.get(id) ?? draft), ...written, diskBytes: draft.diskBytes });
      onRecorded();
    });
  }

  draft(id: string, opened: Opened): Lease {
    const { contents, name, path: inside, patterns, selection } = opened;
    return {
      ...{ dataset: contents.dataset, name, version: versionOf(contents.manifest), recipe: contents.recipe },
      ...{ inside, patterns, ownName: localNamer(process.platform)(ownNameOf(opened)) },
      ...{ bytes: selection.bytes, diskBytes: this.#claimed.get(id) ?? 0, expiresAt: 0, keptAs: [], fingerprint: '' },
    };
  }

  /** Makes a lease a source for reads. One whose manifests are gone, as after a removal, is only a path. */
  async index(id: string, lease: Lease): Promise<void> {
    const { disk, leasedFiles } = this.#parts;
    const folder = this.folderOf(id);
    const found = isWritten(lease) ? await layoutOfLease(this.#parts, lease).catch(ignore) : undefined;
    const sums = await readSums(disk, folder);
    if (found && this.#leases.has(id))
      leasedFiles.add(id, found.contents, found.plan, join(dataIn(folder), lease.ownName), sums);
  }

  /** Call in turn. */
  async #claim(id: string, opened: Opened, plan: LeasePlan, isForKeeping: boolean, freedBytes = 0): Promise<void> {
    const { store } = this.#parts;
    const [needed, claimed] = [roomNeededBy(store, opened, plan), this.#claimed.get(id)];
    if (store.shelf && claimed !== undefined && needed <= claimed) return;
    const more = Math.max(0, needed - (claimed ?? 0) - freedBytes);
    if (isForKeeping) checkDonation(store, opened.name, more);
    else checkShare(store, opened.name, more, this.diskBytes);
    await store.claim(CLAIMANT, sum(this.#claimed.values()) + more);
    this.#claimed.set(id, needed);
  }

  /** Call in turn. */
  async #record(id: string, lease: Lease): Promise<void> {
    const folder = this.folderOf(id);
    try {
      await makeFolders(this.#parts.disk, folder);
      await writeLease(this.#parts, folder, lease);
    } catch (error) {
      throw diskError(error, `write ${folder}`);
    }
    this.#leases.set(id, lease);
    this.#hooks.termsChanged();
    this.events.emit('changed');
  }

  update(id: string, changeOf: (lease: Lease) => Partial<Lease>): Promise<Lease> {
    return this.#inTurn(async () => {
      const held = this.#leases.get(id);
      if (!held) throw new LarderError('cancelled', 'These files have just been given up. Try again.');
      const lease = { ...held, ...changeOf(held) };
      await this.#record(id, lease);
      return lease;
    });
  }

  /** Call while alone with the lease. It goes if the change leaves nothing that holds it. */
  giveUp(id: string, changeOf: (lease: Lease) => Partial<Lease>): Promise<void> {
    return this.#inTurn(async () => {
      const held = this.#leases.get(id);
      const lease = held && { ...held, ...changeOf(held) };
      if (lease) await (isKept(lease) || lease.expiresAt > 0 ? this.#record(id, lease) : this.#remove(id));
    });
  }

  removeUnlessKept(id: string): Promise<void> {
    return this.#inTurn(async () => (this.kept().has(id) ? undefined : this.#remove(id)));
  }

  /** Call in turn. */
  async #remove(id: string): Promise<void> {
    this.#parts.leasedFiles.remove(id);
    await removeLeaseFolder(this.#parts.disk, this.folderOf(id));
    this.#leases.delete(id);
    this.#claimed.delete(id);
    await this.#restateClaim();
    this.events.emit('changed');
  }

  #restateClaim(): Promise<void> {
    return this.#parts.store.claim(CLAIMANT, sum(this.#claimed.values()), { isOnDisk: true });
  }

  async #load(): Promise<void> {
    const { disk, store, leasedFiles } = this.#parts;
    this.#unread.clear();
    for (const id of this.#leases.keys()) leasedFiles.remove(id);
    const root = store.folderFor(CLAIMANT);
    if (root === undefined) return;
    for (const id of this.#leases.keys()) this.#claimed.delete(id);
    this.#leases.clear();
    await this.#read(root, await disk.readdir(root).catch(() => []));
  }

  /** Throws if this lease's record still cannot be read, as writing or giving up its folder might lose a kept copy. */
  async untilRead(id: string): Promise<void> {
    await this.#loaded;
    if (this.#unread.size > 0) await this.#readAgain();
    if (this.#unread.has(id)) throw this.#unread.get(id);
  }

  #readAgain(): Promise<void> {
    return this.#inTurn(async () => {
      const root = this.#parts.store.folderFor(CLAIMANT);
      if (root !== undefined) await this.#read(root, [...this.#unread.keys()]);
    });
  }

  /** Call in turn. */
  async #read(root: string, ids: string[]): Promise<void> {
    const { clock, disk, log } = this.#parts;
    const wasUnread = new Set(this.#unread.keys());
    for (const id of ids) {
      let lease: Lease | undefined;
      try {
        lease = await readLease(disk, join(root, id));
        this.#unread.delete(id);
      } catch (error) {
        if (!wasUnread.has(id))
          log.warn({ err: error }, 'A leased path or kept copy cannot be read, and is left alone');
        this.#unread.set(id, error);
        continue;
      }
      if (lease && (isKept(lease) || lease.expiresAt > 0)) {
        this.#leases.set(id, lease);
        this.#claimed.set(id, lease.diskBytes);
      } else if (!this.#busy.has(id)) await removeLeaseFolder(disk, join(root, id));
    }
    clock.clear(this.#readTimer);
    if (this.#unread.size > 0 && !this.#isClosed)
      this.#readTimer = clock.setTimeout(() => this.#readAgain().catch(this.#hooks.report), READ_AGAIN_MS).unref();
    if (wasUnread.size > 0 && wasUnread.size === this.#unread.size) return;
    await this.#restateClaim();
    for (const [id, lease] of this.#leases) if (ids.includes(id)) await this.index(id, lease);
    this.#hooks.termsChanged();
    this.events.emit('loaded');
  }

  async alone<T>(id: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    while (this.#busy.has(id)) await abortable(this.#busy.get(id) as Promise<unknown>, signal);
    const result = work().finally(() => this.#busy.delete(id));
    this.#busy.set(id, result.catch(ignore));
    return result;
  }

  folderOf(id: string): string {
    const root = this.#parts.store.folderFor(CLAIMANT);
    if (root === undefined) throw new LarderError('no-room', `This machine has no local cache. ${NO_ROOM_ADVICE}`);
    return join(root, id);
  }
}
