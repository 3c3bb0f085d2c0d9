import { EventEmitter } from 'node:events';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import pLimit from 'p-limit';
import { ignore } from '../../p2p/async.ts';
import type { Random } from '../../p2p/ports.ts';
import type { Hold } from '../api/governor.ts';
import { textView } from '../api/remedies.ts';
import type { DiskSpace } from '../api/views.ts';
import { LarderError, systemCode, toldOf } from '../base/errors.ts';
import { diskError, isWithin, makeFolders, makeRemovable } from '../base/files.ts';
import type { Disk, Machine } from '../base/machine.ts';
import { remedy, say, type Words } from '../base/remedies.ts';
import { checkWritable } from '../base/room.ts';
import { formatSize, MiB } from '../base/sizes.ts';
import { randomId } from '../catalog/ids.ts';
import { diskSpaceAt, diskSpaceOf, lookFor, markStore } from './drive.ts';
import { allowedBytes, defaultFloor } from './floor.ts';
import { mirror } from './moving.ts';
import type { DonationSettings } from './settings.ts';
import { SMALLEST_DONATION_BYTES, type Store } from './store.ts';

const LARGEST_DEFAULT_BYTES = 10e9;
/** More than the owner can write in ten seconds. */
const AMPLE_BYTES = 20e9;

export interface DonationChange {
  bytes: number;
  dir?: string;
  localSharePercent?: number;
}

/** How much the owner gives, and where. It keeps the store in step with the settings and with its drive. */
export class Donation {
  readonly events = new EventEmitter<{ changed: [] }>();
  /** Why the donation is not all there: its drive is missing or short of space, or it is moving. */
  hold: Hold | undefined;
  /** The number of the store's drive. */
  device: bigint | undefined;
  readonly #disk: Disk;
  readonly #random: Random;
  readonly #home: string;
  readonly #settings: DonationSettings;
  readonly #store: Store;
  readonly #chosenFloor: () => number | undefined;
  readonly #inTurn = pLimit(1);
  #drive: DiskSpace;
  #wasAbsent = false;
  #isClosed = false;

  constructor(
    { disk, random }: Pick<Machine, 'disk' | 'random'>,
    home: string,
    settings: DonationSettings,
    store: Store,
    chosenFloor: () => number | undefined,
  ) {
    this.#disk = disk;
    this.#random = random;
    this.#home = home;
    this.#settings = settings;
    this.#store = store;
    this.#chosenFloor = chosenFloor;
    this.#drive = diskSpaceAt(this.#disk, home);
    if (settings.values.donatedBytes === undefined) {
      settings.update({ donatedBytes: Math.min(LARGEST_DEFAULT_BYTES, Math.floor(this.#drive.freeBytes / 10)) });
    }
  }

  get bytes(): number {
    return this.#settings.values.donatedBytes ?? 0;
  }

  get folder(): string {
    return this.#settings.values.storeDir ?? join(this.#home, 'store');
  }

  get floorBytes(): number {
    return this.#chosenFloor() ?? defaultFloor(this.#drive);
  }

  get isMissing(): boolean {
    return this.hold?.cause === 'drive-missing';
  }

  /** Whether all was well at the last check, with the floor so far off that an unused store needs few checks. */
  get isAtEase(): boolean {
    return this.hold === undefined && this.#drive.freeBytes > this.floorBytes + AMPLE_BYTES;
  }

  open(): Promise<void> {
    this.#wasAbsent = true;
    return this.check();
  }

  /** Call every few seconds. It notices a drive that has gone or come back, and keeps the free-space floor. */
  check(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#isClosed) return;
      if (this.bytes < SMALLEST_DONATION_BYTES && !this.#store.shelf) return this.#setHold(undefined);
      if (await this.#isThere()) await this.#apply().catch((error) => this.#failed(error));
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#inTurn(async () => (await this.#store.detach())?.close());
  }

  /** The most that the store may hold if `change` is to be made. */
  async roomAfter({ bytes, dir }: DonationChange): Promise<number> {
    if (bytes < SMALLEST_DONATION_BYTES) return 0;
    if (dir === undefined || this.isMissing || (await this.#folderIn(dir)) === this.folder) return bytes;
    if ((await this.#disk.stat(dir, { bigint: true })).dev === this.device) return bytes;
    const drive = await diskSpaceOf(this.#disk, dir);
    return allowedBytes(bytes, 0, drive.freeBytes, this.#chosenFloor() ?? defaultFloor(drive));
  }

  /** Evicts what no longer fits. Irreplaceable data must have been handed over by now. */
  change(change: DonationChange, signal?: AbortSignal): Promise<void> {
    const { bytes, dir, localSharePercent = this.#settings.values.localSharePercent } = change;
    return this.#inTurn(async () => {
      const isThere = await this.#isThere();
      if (!isThere && dir === undefined) throw new LarderError('disk', this.#missingText());
      const room = await this.roomAfter(change);
      const kept = isThere ? this.#store.irreplaceableBytes : 0;
      if (kept > 0 && room < kept) {
        const cause = `This machine holds ${formatSize(kept)} of pinned, added or private data that no archive can replace.`;
        throw new LarderError('no-room', `${cause} Donate more than that, or remove that data first.`);
      }
      const folder = dir === undefined ? this.folder : await this.#folderIn(dir);
      if (!isThere) this.#settings.update({ storeDir: folder, storeMark: undefined });
      this.#settings.update({ donatedBytes: bytes, localSharePercent, donationChosen: true });
      if (folder === this.folder) return this.#apply();
      await this.#apply(room);
      await this.#moveTo(folder, signal);
    });
  }

  /** Closes the store if its folder has gone. False while the folder must be left alone. */
  async #isThere(): Promise<boolean> {
    const { storeMark, storeDir } = this.#settings.values;
    // With no store yet, as after a donation of 0, only the folder that was chosen for it can be missed.
    const hasPlace = () => (this.#disk.existsSync(dirname(this.folder)) ? 'present' : 'absent');
    const sighting = storeMark ? await lookFor(this.#disk, this.folder, storeMark) : hasPlace();
    // The default folder shares the agent's own drive: if it stays away it was deleted, and not unplugged.
    const isCleared = sighting === 'emptied' || (sighting === 'absent' && !storeDir && this.#wasAbsent);
    this.#wasAbsent = sighting === 'absent';
    if (sighting === 'present') return true;
    if (this.#store.shelf) (await this.#store.detach())?.abandon();
    if (isCleared) this.#settings.update({ storeMark: undefined });
    else this.#setHold({ cause: 'drive-missing', ...textView(this.#missingText()) });
    return isCleared;
  }

  #missingText(): Words {
    const cause = `Drive missing: the donation is not in ${this.folder}, and nothing is being stored.`;
    return say`${cause} Connect the drive again, or choose another folder, on the Donation page${remedy.moveDonation}.`;
  }

  async #apply(mostBytes = this.bytes): Promise<void> {
    const store = this.#store;
    const { localSharePercent } = this.#settings.values;
    if (this.bytes < SMALLEST_DONATION_BYTES) {
      const shelf = await store.detach();
      this.#settings.update({ storeMark: undefined });
      await shelf?.destroy();
      if (shelf) await this.#disk.rm(shelf.folder, { recursive: true, force: true });
      return this.#setHold(undefined);
    }
    const isOpening = store.shelf === undefined;
    if (isOpening) {
      await store.open(this.folder, { donatedBytes: mostBytes, localSharePercent });
      this.#settings.update({ storeMark: await markStore(this.#disk, this.#random, this.folder) });
      this.device = (await this.#disk.stat(this.folder, { bigint: true })).dev;
    }
    // Taken first, so that a write that lands meanwhile errs on the side of the floor.
    const usedBytes = store.space?.usedBytes ?? 0;
    this.#drive = await diskSpaceOf(this.#disk, this.folder);
    const donatedBytes = allowedBytes(mostBytes, usedBytes, this.#drive.freeBytes, this.floorBytes);
    const limits = store.space?.limits;
    const drift = Math.abs(donatedBytes - (limits?.donatedBytes ?? 0));
    const isFloored = donatedBytes < mostBytes;
    const isUrgent = !isFloored || donatedBytes < usedBytes;
    if (
      drift > (isUrgent ? 0 : Math.max(MiB, (donatedBytes - usedBytes) / 100)) ||
      limits?.localSharePercent !== localSharePercent
    ) {
      await store.setLimits({ donatedBytes, localSharePercent });
    }
    const text = `The drive is nearly full, so the donation is giving space back to keep ${formatSize(this.floorBytes)} free.`;
    const isShort = isFloored && this.#drive.freeBytes < 1.1 * this.floorBytes + 2 * MiB;
    this.#setHold(isShort ? { cause: 'low-space', text } : undefined);
    if (isOpening) this.events.emit('changed');
  }

  /** The agent runs on without a store, which is tried again at each check. */
  #failed(error: unknown): void {
    if (this.#store.shelf) throw error;
    this.#setHold({ cause: 'drive-missing', ...textView(toldOf(error)) });
  }

  #setHold(hold: Hold | undefined): void {
    if (hold?.text === this.hold?.text) return;
    this.hold = hold;
    this.events.emit('changed');
  }

  /** The store gets a folder of its own, so that it never counts or deletes the user's files. */
  async #folderIn(given: string): Promise<string> {
    if (!isAbsolute(given))
      throw new LarderError('usage', `"${given}" is not a full path. Give one from the root of the drive.`);
    const dir = resolve(given);
    if (dir === this.folder || dir === dirname(this.folder)) return this.folder;
    if (isWithin(this.folder, dir)) {
      throw new LarderError('usage', `${dir} is inside the store. Choose a folder outside it.`);
    }
    await makeFolders(this.#disk, dir).catch((error) => Promise.reject(diskError(error, `use ${dir}`)));
    const folder = join(dir, 'larder-store');
    const { storeMark } = this.#settings.values;
    // A drive may come back under another name.
    for (const place of [dir, folder]) {
      if (this.isMissing && storeMark && (await lookFor(this.#disk, place, storeMark)) === 'present') return place;
    }
    return this.#disk.existsSync(folder) ? `${folder}-${randomId(this.#random).slice(0, 6)}` : folder;
  }

  /** To another drive, the store is copied while it still serves, and the old one goes only when the copy is durable. */
  async #moveTo(folder: string, signal?: AbortSignal): Promise<void> {
    const from = this.folder;
    try {
      const hasStore = this.#store.shelf !== undefined;
      if (hasStore && (await this.#disk.stat(dirname(folder), { bigint: true })).dev !== this.device) {
        this.#setHold({ cause: 'handing-over', text: `The donation is being copied to ${folder}.` });
        await mirror(this.#disk, from, folder, signal);
      }
      await (await this.#store.detach())?.close();
      // Between drives a rename is refused.
      if (hasStore && (this.#disk.existsSync(folder) || !(await renamed(this.#disk, from, folder))))
        await mirror(this.#disk, from, folder);
      this.#settings.update({ storeDir: folder });
      if (hasStore) await makeRemovable(this.#disk, from);
      if (hasStore) await this.#disk.rm(from, { recursive: true, force: true });
    } catch (error) {
      if (this.folder !== folder && this.#disk.existsSync(from))
        await this.#disk.rm(folder, { recursive: true, force: true }).catch(ignore);
      await checkWritable(this.#disk, dirname(folder));
      throw diskError(error, `move the donation to ${folder}`);
    } finally {
      await this.#apply();
    }
  }
}

async function renamed(disk: Disk, from: string, to: string): Promise<boolean> {
  try {
    await disk.rename(from, to);
    return true;
  } catch (error) {
    if (systemCode(error) === 'EXDEV') return false;
    throw error;
  }
}
