import { join } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { Overflow } from '../../archives/trees/overflow.ts';
import type { Disk } from '../../base/machine.ts';
import { Spool } from './spool.ts';

/** Gives each listing, and each file with no size, a place on disk, for as long as it is being resolved. */
export class Overflows {
  readonly #disk: Disk;
  readonly #folder: string;
  readonly #filesInPage: () => number;
  #count = 0;

  constructor(disk: Disk, folder: string, filesInPage: () => number) {
    this.#disk = disk;
    this.#folder = folder;
    this.#filesInPage = filesInPage;
    // What an agent that was killed has left.
    if (disk.existsSync(folder)) disk.rmSync(folder, { recursive: true, force: true });
  }

  spool(): Spool {
    return new Spool(this.#disk, join(this.#folder, `${this.#count++}.spool`));
  }

  /** There is nothing at the path yet. */
  newFolder(): string {
    return join(this.#folder, `${this.#count++}.early`);
  }

  async lend<Result>(work: (overflow: Overflow) => Promise<Result>): Promise<Result> {
    const overflow = new Overflow(this.#disk, join(this.#folder, `${this.#count++}.db`), this.#filesInPage());
    try {
      return await work(overflow);
    } finally {
      await overflow.delete().catch(ignore);
    }
  }
}
