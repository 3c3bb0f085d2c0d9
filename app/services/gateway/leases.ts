import { join } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import type { LeasedPath } from '../../api/gateway.ts';
import { MOST_FILES_IN_MEMORY } from '../../archives/trees/listing.ts';
import { LarderError } from '../../base/errors.ts';
import { idOf, versionOf } from '../../catalog/ids.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import type { Progress } from '../../reading/progress.ts';
import { type LeasePlan, planOf } from './lease-contents.ts';
import { LeaseExpiry } from './lease-expiry.ts';
import { dataIn, fingerprintOf, isUntouched, type KeptAs, type Lease, readSums } from './lease-folder.ts';
import { LeaseLedger, type LedgerParts } from './lease-ledger.ts';
import { extended, termsOf, withTerms } from './lease-terms.ts';
import { writeFiles } from './lease-writer.ts';

interface Parts extends LedgerParts {
  fileIndex: { completeOwn(): Promise<unknown> };
}

const idOfLease = ({ contents: { dataset, manifest }, path, patterns }: Opened) =>
  idOf(dataset, manifest, path, ...(patterns ? [JSON.stringify(patterns)] : [])).slice(0, 16);

/** Real, read-only files in the store, which nothing evicts while they are leased or kept. */
export class Leases {
  readonly events: LeaseLedger['events'];
  readonly #parts: Parts;
  readonly #ledger: LeaseLedger;
  readonly #expiry: LeaseExpiry;

  constructor(parts: Parts) {
    const report = (error: unknown) => parts.log.error({ err: error }, 'Leased paths could not be kept up');
    this.#parts = parts;
    this.#ledger = new LeaseLedger(parts, { report, termsChanged: () => this.#expiry.watch() });
    this.#expiry = new LeaseExpiry({
      clock: parts.clock,
      leases: this.#ledger.leases,
      end: (isDoomed) => this.end(isDoomed),
      report,
    });
    this.events = this.#ledger.events;
  }

  /** Call whenever the store has a new folder. */
  reload(): void {
    this.#ledger.reload();
  }

  /** The leases stay on the disk, for the next start. */
  close(): void {
    this.#expiry.close();
    this.#ledger.close();
  }

  /** Of the paths that are only leased. */
  get diskBytes(): number {
    return this.#ledger.diskBytes;
  }

  get keptBytes(): number {
    return this.#ledger.keptBytes;
  }

  /** By id. There are none while the store's drive is missing. */
  kept(): Map<string, Lease> {
    return this.#ledger.kept();
  }

  async list(): Promise<LeasedPath[]> {
    await this.#ledger.loaded;
    const leased = this.#parts.store.shelf ? [...this.#ledger.leases].filter(([, { expiresAt }]) => expiresAt > 0) : [];
    return leased.map(([id, lease]) => this.viewOf(id, lease));
  }

  /** Asking again extends a lease, and never shortens it. Part of a kept copy is leased where it lies. */
  async take(opened: Opened, seconds: number, progress: Progress): Promise<LeasedPath> {
    await this.#ledger.untilRead(idOfLease(opened));
    const extend = async (id: string) => {
      const now = this.#parts.clock.now();
      const term = { inside: opened.path, expiresAt: Math.ceil(now + seconds * 1000) };
      return this.viewOf(id, await this.#ledger.update(id, (lease) => extended(lease, term, now)));
    };
    const { name, path: inside, selection } = opened;
    for (const [id, lease] of this.kept()) {
      const below = this.#pathIn(id, lease, opened);
      if (below === undefined || !(await this.#isIntact(id)) || !this.kept().has(id)) continue;
      const around = await extend(id);
      progress.advance(selection.bytes, 'local');
      return { ...around, name, inside, bytes: selection.bytes, path: join(around.path, below) };
    }
    const id = idOfLease(opened);
    if (this.#ledger.isBusy(id)) progress.waiting('The same files are being written or checked already');
    const work = async () => {
      try {
        await this.#complete(id, opened, progress);
        return await extend(id);
      } catch (error) {
        if (!(await this.#isIntact(id)) || !this.#ledger.leases.get(id)?.expiresAt)
          await this.#ledger.removeUnlessKept(id).catch(ignore);
        throw error;
      }
    };
    return this.#ledger.alone(id, work, progress.signal);
  }

  /**
   * Sets room aside and records the wish, which `complete` then fulfils. Resolves to the lease's id.
   * It may have the room of `replaced`, which the caller must give up before it completes this one.
   */
  async keep(opened: Opened, keptAs: KeptAs, replaced = ''): Promise<string> {
    await this.#ledger.untilRead(idOfLease(opened));
    const [id, plan] = [idOfLease(opened), await this.#planOf(opened)];
    await this.#ledger.keep(id, opened, plan, keptAs, replaced);
    return id;
  }

  /** For a kept copy: fetches what it lacks. `isThorough` reads back files that look untouched too. */
  complete(id: string, opened: Opened, progress: Progress, isThorough: boolean): Promise<void> {
    const work = async () => {
      const lease = this.kept().get(id);
      if (!lease) throw new LarderError('cancelled', `"${opened.name}" is no longer kept.`);
      await this.#complete(id, opened, progress, isThorough || lease.recipe !== opened.contents.recipe);
    };
    return this.#ledger.alone(id, work, progress.signal);
  }

  /** Takes back these reasons to keep a copy. With its last it goes, unless it is leased too. */
  async stopKeeping(id: string, reasons: readonly KeptAs[]): Promise<void> {
    await this.#ledger.alone(id, () =>
      this.#ledger.giveUp(id, ({ keptAs }) => ({ keptAs: keptAs.filter((each) => !reasons.includes(each)) })),
    );
  }

  /** `isDoomed` is asked of each path that is leased, as if it were a lease of its own. */
  async end(isDoomed: (lease: Lease) => boolean): Promise<LeasedPath[]> {
    await this.#ledger.loaded;
    const leftOf = (lease: Lease) => termsOf(lease).filter((term) => !isDoomed({ ...lease, ...term }));
    const isOver = (lease: Lease) => leftOf(lease).length < termsOf(lease).length;
    const ended: LeasedPath[] = [];
    for (const [id] of [...this.#ledger.leases].filter(([, lease]) => isOver(lease))) {
      await this.#ledger.alone(id, async () => {
        const lease = this.#ledger.leases.get(id);
        if (!lease || !isOver(lease)) return;
        ended.push(this.viewOf(id, lease));
        await this.#ledger.giveUp(id, (held) => withTerms(held, leftOf(held)));
      });
    }
    return ended;
  }

  /** So that it has the right name even after its dataset has left the catalog. */
  async rename(id: string, name: string): Promise<void> {
    await this.#ledger.update(id, () => ({ name }));
  }

  viewOf(id: string, { name, version, inside, patterns, ownName, bytes, expiresAt }: Lease): LeasedPath {
    return {
      name,
      version,
      inside,
      ...patterns,
      path: join(dataIn(this.#ledger.folderOf(id)), ownName),
      bytes,
      expiresAt,
    };
  }

  /** Where what `opened` selects lies below the root of a kept copy, if all of it is there under its own names. */
  #pathIn(id: string, { dataset, version, inside, patterns }: Lease, opened: Opened): string | undefined {
    const { contents, path } = opened;
    const isOfVersion = dataset === contents.dataset && version === versionOf(contents.manifest);
    const isAround = path !== inside && (inside === '' || path.startsWith(`${inside}/`));
    if (!isOfVersion || !isAround || patterns || opened.patterns || !this.#parts.leasedFiles.hasOwnNames(id))
      return undefined;
    return contents.isTree ? path.slice(inside === '' ? 0 : inside.length + 1) : '';
  }

  async #isIntact(id: string): Promise<boolean> {
    const { disk, leasedFiles, store } = this.#parts;
    const lease = store.shelf && this.#ledger.leases.get(id);
    return (
      !!lease &&
      !leasedFiles.isSpoiled(id) &&
      (await isUntouched(disk, this.#ledger.folderOf(id), lease).catch(() => false))
    );
  }

  /** Call while alone with the lease. */
  async #complete(id: string, opened: Opened, progress: Progress, isThorough = false): Promise<void> {
    const { disk, leasedFiles, metadata, fileIndex } = this.#parts;
    const { name, contents, selection } = opened;
    const held = this.#ledger.leases.get(id);
    progress.begin(name, selection.bytes);
    if (held && !isThorough && (await this.#isIntact(id))) {
      progress.advance(held.bytes, 'local');
      if (!leasedFiles.has(id)) await this.#ledger.index(id, held);
    } else {
      const plan = await this.#planOf(opened);
      await this.#ledger.makeRoom(id, opened, plan);
      const [folder, { ownName }] = [this.#ledger.folderOf(id), held ?? this.#ledger.draft(id, opened)];
      const onUnsound = (numbers: number[]) => held?.recipe === contents.recipe && leasedFiles.spoil(id, numbers);
      const advance: Progress['advance'] = (bytes, from) => {
        if (this.#ledger.folderOf(id) !== folder)
          throw new LarderError('disk', 'The donation has just moved. Try again.');
        progress.advance(bytes, from);
      };
      const writing = { opened, plan, folder, ownName, onUnsound, progress: { ...progress, advance } };
      await metadata.known.uses.during([contents.dataset, ...contents.datasets], () =>
        writeFiles(this.#parts, writing),
      );
      const written = { recipe: contents.recipe, fingerprint: await fingerprintOf(disk, folder) };
      const sums = await readSums(disk, folder);
      await this.#ledger.recordWritten(id, opened, written, () =>
        leasedFiles.add(id, contents, plan, join(dataIn(folder), ownName), sums),
      );
    }
    // Its checksums may have to be fetched, and its user may be about to go offline.
    await fileIndex.completeOwn();
  }

  #planOf(opened: Opened): Promise<LeasePlan> {
    const { name, selection } = opened;
    if (selection.files <= MOST_FILES_IN_MEMORY) return planOf(opened);
    const cause = `A path or a kept copy holds up to ${MOST_FILES_IN_MEMORY} files, and this is ${selection.files}.`;
    throw new LarderError('usage', `${cause} Ask for one folder, as "${name}/FOLDER", or use "larder get".`);
  }
}
