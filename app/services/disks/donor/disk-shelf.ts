import { dirname, join } from 'node:path';
import { decode, encode } from 'cborg';
import pLimit from 'p-limit';
import { z } from 'zod';
import { ignore } from '../../../../p2p/async.ts';
import { bytesSchema } from '../../../../p2p/wire/procedure.ts';
import { replaceDurably, syncFolder, writeSynced } from '../../../base/durable.ts';
import { LarderError, systemCode } from '../../../base/errors.ts';
import type { Files } from '../../../base/machine.ts';
import { QuickReader } from '../../../base/quick-reader.ts';
import { sum } from '../../../base/runs.ts';
import type { DiskHost } from '../ports.ts';
import { blobId, diskUseOf, type Purpose, Refusal, type Register, type SealedRoot } from '../protocol.ts';
import { inTurns } from '../turns.ts';
import { Allowance } from './allowance.ts';

const STATE_FILE = 'register';
const FORMAT = 1;

const storedState = z.object({
  format: z.literal(FORMAT),
  /** The member that holds the promised epoch. */
  writer: z.string(),
  promised: z.int(),
  root: z.object({ epoch: z.int(), sequence: z.int(), sealed: bytesSchema() }).nullable(),
});
type State = z.infer<typeof storedState>;

const BLANK: State = { format: FORMAT, writer: '', promised: 0, root: null };

/** What this donor keeps of one disk: a folder of blobs that never change, and the register. */
export class DiskShelf {
  readonly allowance: Allowance;
  readonly #disk: Files;
  readonly #folder: () => string;
  readonly #inTurn = pLimit(1);
  /** Two drops of one blob at once would both give its room back. */
  readonly #dropping = pLimit(1);
  readonly #syncFolder = inTurns(() => syncFolder(this.#disk, this.#folder()));
  readonly #reader: QuickReader;
  readonly #changes = new Set<Promise<unknown>>();
  #state: State;
  #isRemoved = false;
  #isFromNewerLarder = false;

  private constructor(host: DiskHost, folder: () => string, allowance: Allowance, state: State) {
    this.#disk = host.disk;
    this.#reader = new QuickReader(host);
    this.#folder = folder;
    this.allowance = allowance;
    this.#state = state;
  }

  static async create(host: DiskHost, handle: string): Promise<DiskShelf> {
    const { clock, disk, room } = host;
    const folder = () => join(room.folder(), handle);
    const allowance = await Allowance.forNewDisk(clock, room);
    try {
      await disk.mkdir(folder(), { recursive: true, mode: 0o700 });
      // The folder of all disks may be new too.
      for (const parent of [room.folder(), dirname(room.folder())]) await syncFolder(disk, parent);
    } catch (error) {
      allowance.releaseAll();
      throw error;
    }
    return new DiskShelf(host, folder, allowance, BLANK);
  }

  static async load(host: DiskHost, handle: string): Promise<DiskShelf> {
    const { clock, disk, room } = host;
    const folder = () => join(room.folder(), handle);
    const ids = await blobsIn(disk, folder());
    const sizes = await pLimit(8).map(ids, async (id) => diskUseOf((await disk.stat(join(folder(), id))).size));
    const usedBytes = sum(sizes);
    const stored = await disk.readFile(join(folder(), STATE_FILE)).then(decode).catch(ignore);
    // With no root the shelf has no vote, so one whose register is damaged is safe to keep for its blobs.
    const state = storedState.safeParse(stored).data ?? BLANK;
    const shelf = new DiskShelf(host, folder, await Allowance.forBlobsOnDisk(clock, room, usedBytes), state);
    shelf.#isFromNewerLarder = stored?.format > FORMAT;
    return shelf;
  }

  get register(): Register {
    return { promised: this.#state.promised, root: this.#state.root };
  }

  get writer(): string {
    return this.#state.writer;
  }

  /** Enrolled, and never given anything. */
  async isUnused(): Promise<boolean> {
    return !this.#isFromNewerLarder && this.#state.root === null && (await this.list()).length === 0;
  }

  /** Refuses an earlier epoch. A later one counts as promised from now on, in case the promise itself was missed. */
  async admit(epoch: number, writer: string): Promise<void> {
    if (epoch === this.#state.promised) return;
    await this.#update((state) => {
      refuseIf(epoch < state.promised);
      return { ...state, promised: epoch, writer };
    });
  }

  /** Each epoch is promised once, so that two members cannot both take it. */
  async promise(epoch: number, writer: string): Promise<Register> {
    const { promised, root } = await this.#update((state) => {
      refuseIf(epoch <= state.promised);
      return { ...state, promised: epoch, writer };
    });
    return { promised, root };
  }

  async commit(root: SealedRoot, writer: string): Promise<void> {
    await this.#update((state) => {
      refuseIf(root.epoch < state.promised);
      const isLate = state.root?.epoch === root.epoch && state.root.sequence > root.sequence;
      return isLate ? state : { ...state, promised: root.epoch, writer, root };
    });
  }

  put(id: string, bytes: Uint8Array, purpose: Purpose): Promise<void> {
    return this.#change(async () => {
      const folder = this.#folder();
      const path = join(folder, id);
      await this.allowance.take(diskUseOf(bytes.length), purpose);
      try {
        await writeSynced(this.#disk, path, bytes, 'wx');
      } catch (error) {
        const isTaken = systemCode(error) === 'EEXIST';
        if (!isTaken) await this.#disk.rm(path, { force: true });
        this.allowance.giveBack(diskUseOf(bytes.length));
        if (systemCode(error) === 'ENOSPC') throw new LarderError('no-room', "The donor's drive is full.");
        throw error;
      }
      await this.#syncFolder();
      this.#refuseIfMovedFrom(folder);
    });
  }

  /** A blob that is shorter than asked gives what it has. The caller may release the bytes. */
  async get(id: string, offset: number, length: number): Promise<Uint8Array> {
    try {
      return await this.#reader.read(join(this.#folder(), id), offset, length);
    } catch (error) {
      throw systemCode(error) === 'ENOENT' ? new Refusal('not-held', 'This donor does not hold that.') : error;
    }
  }

  list(): Promise<string[]> {
    return blobsIn(this.#disk, this.#folder());
  }

  drop(id: string): Promise<void> {
    const drop = async () => {
      const path = join(this.#folder(), id);
      try {
        const { size } = await this.#disk.stat(path);
        await this.#disk.rm(path);
        this.allowance.giveBack(diskUseOf(size));
      } catch (error) {
        if (systemCode(error) !== 'ENOENT') throw error;
      }
    };
    return this.#change(() => this.#dropping(drop));
  }

  reserve(bytes: number): Promise<void> {
    return this.#change(() => this.allowance.reserve(bytes));
  }

  /** A member may not know that another has taken the disk over. Its own later epochs are no objection. */
  async removeFor(member: string, epoch: number): Promise<void> {
    this.#refuseIfNewer();
    refuseIf(epoch < this.#state.promised && member !== this.#state.writer);
    await this.remove();
  }

  async remove(): Promise<void> {
    const folder = this.#folder();
    this.#isRemoved = true;
    await Promise.allSettled(this.#changes);
    await this.#disk.rm(folder, { recursive: true, force: true });
    this.allowance.releaseAll();
  }

  #update(next: (state: State) => State): Promise<State> {
    return this.#change(() =>
      this.#inTurn(async () => {
        const state = next(this.#state);
        const folder = this.#folder();
        await replaceDurably(this.#disk, join(folder, STATE_FILE), encode(state));
        this.#refuseIfMovedFrom(folder);
        this.#state = state;
        return state;
      }),
    );
  }

  async #change<T>(job: () => Promise<T>): Promise<T> {
    if (this.#isRemoved) throw notEnrolled();
    this.#refuseIfNewer();
    const change = job();
    this.#changes.add(change);
    return change.finally(() => this.#changes.delete(change));
  }

  /** What was written to the old folder may have missed the move. */
  #refuseIfMovedFrom(folder: string): void {
    if (this.#folder() !== folder) throw new LarderError('unavailable', "This donor's store has just moved.");
  }

  #refuseIfNewer(): void {
    if (!this.#isFromNewerLarder) return;
    throw new LarderError('newer-format', "A newer Larder wrote this donor's part of the disk. Upgrade Larder there.");
  }
}

export const notEnrolled = () => new Refusal('not-enrolled', 'This donor keeps nothing of that disk.');

function refuseIf(isStale: boolean): void {
  if (isStale) throw new Refusal('superseded', 'The disk has been opened again since.');
}

async function blobsIn(disk: Files, folder: string): Promise<string[]> {
  return (await disk.readdir(folder)).filter((name) => blobId.safeParse(name).success);
}
