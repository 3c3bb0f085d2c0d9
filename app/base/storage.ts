import { dirname } from 'node:path';
import type { Storage } from '../../p2p/ports.ts';
import { Database } from './database.ts';
import type { Disk } from './machine.ts';

/** The ring's storage, on the agent's disk. */
export const storageOn = (disk: Disk): Storage => ({
  openDatabase: (path, migrations, keepDamagedAt) => Database.openOrReplace(disk, path, migrations, '', keepDamagedAt),
  *readDamaged(path, sql) {
    const connection = disk.openSqlite(path);
    try {
      connection.exec('PRAGMA locking_mode = EXCLUSIVE');
      yield* connection.prepare(sql).iterate();
    } finally {
      connection.close();
    }
  },
  readText: (path) => (disk.existsSync(path) ? disk.readFileSync(path, 'utf8') : undefined),
  replaceText(path, text) {
    disk.writeFileSync(`${path}.new`, text, { mode: 0o600, flush: true });
    disk.renameSync(`${path}.new`, path);
    syncFolderNow(disk, dirname(path));
  },
});

/** Otherwise a power cut could bring back the keys of one ring beside the records of another. */
function syncFolderNow(disk: Disk, path: string): void {
  let folder: number | undefined;
  try {
    folder = disk.openSync(path, 'r');
    disk.fsyncSync(folder);
  } catch {
    // Windows and some network drives cannot.
  } finally {
    if (folder !== undefined) disk.closeSync(folder);
  }
}
