import { join } from 'node:path';
import { Database } from '../base/database.ts';
import { LarderError } from '../base/errors.ts';
import { diskError } from '../base/files.ts';
import type { Disk, Machine } from '../base/machine.ts';

const ATTEMPTS = 8;

/** One agent runs in each home. The lock is SQLite's, which the system lifts however the process ends. */
export async function lockHome({ clock, disk, random }: Machine, home: string): Promise<Database> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    try {
      return Database.openOrReplace(disk, join(home, 'agent.lock'), []);
    } catch (error) {
      if (!/locked/.test(`${error}`)) throw diskError(error, `use ${home}`);
      // The last agent may be just ending, and two that start together may each be in the other's way.
      await clock.sleep(random.int(50, 250));
    }
  }
  throw new LarderError('refused', `An agent is already running in ${home}. Use it, or end it with "larder stop".`);
}

export function isHomeFree(disk: Disk, home: string): boolean {
  try {
    new Database(disk, join(home, 'agent.lock'), []).close();
    return true;
  } catch {
    return false;
  }
}
