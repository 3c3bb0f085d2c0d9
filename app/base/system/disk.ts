import { DatabaseSync } from 'node:sqlite';
import Conf from 'conf';
import type { Disk } from '../machine.ts';
import { systemFiles } from './files.ts';
import { keepOutOfBackups } from './keep-out-of-backups.ts';

export const systemDisk: Disk = {
  ...systemFiles,
  openSqlite: (path) => new DatabaseSync(path),
  openSettings: (cwd, configName) =>
    new Conf({ cwd, configName, configFileMode: 0o600, accessPropertiesByDotNotation: false }),
  keepOutOfBackups,
};
