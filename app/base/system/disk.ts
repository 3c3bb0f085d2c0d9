import { DatabaseSync } from 'node:sqlite';
import Conf from 'conf';
import type { Disk } from '../machine.ts';
import { systemFiles } from './files.ts';
import { onceLetGoSync } from './held-files.ts';
import { keepOutOfBackups } from './keep-out-of-backups.ts';
import { keepPrivate } from './keep-private.ts';

export const systemDisk: Disk = {
  ...systemFiles,
  openSqlite: (path) => new DatabaseSync(path),
  async syncSqlite(path) {
    // Never the database's own file: closing that would drop SQLite's lock on it.
    await using journal = await systemFiles.open(`${path}-wal`, 'r+');
    await journal.datasync();
  },
  openSettings(cwd, configName) {
    const file = new Conf({ cwd, configName, configFileMode: 0o600, accessPropertiesByDotNotation: false });
    return {
      path: file.path,
      get store() {
        return file.store;
      },
      set store(store) {
        onceLetGoSync(() => Object.assign(file, { store }));
      },
    };
  },
  keepOutOfBackups,
  keepPrivate,
};
