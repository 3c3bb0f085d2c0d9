import fs from 'node:fs';
import { promisify } from 'node:util';
import type { Files } from '../machine.ts';
import { onceLetGo, onceLetGoSync } from './held-files.ts';
import { realpath } from './real-path.ts';

const { access, chmod, copyFile, lstat, mkdir, open, readdir, readFile, rename, rm, stat, statfs, utimes } =
  fs.promises;
const { closeSync, fsyncSync, openSync, readFileSync, readSync, realpathSync, utimesSync, writeFileSync } = fs;
const { chmodSync, constants, existsSync, mkdirSync, renameSync, rmSync, statfsSync, statSync } = fs;

/** Apart from `systemDisk`, so that a command need not load SQLite to touch a file. */
export const systemFiles: Files = {
  ...{ access, chmod, copyFile, lstat, mkdir, open, readdir, readFile, realpath, rm, stat, statfs, utimes },
  ...{ closeSync, fsyncSync, openSync, readFileSync, readSync, realpathSync, utimesSync, writeFileSync },
  ...{ chmodSync, constants, existsSync, mkdirSync, rmSync, statfsSync, statSync },
  rename: (from, to) => onceLetGo(() => rename(from, to)),
  renameSync: (from, to) => onceLetGoSync(() => renameSync(from, to)),
  // For small files the callback form takes half the time of the one in fs/promises.
  writeFile: promisify(fs.writeFile) as Files['writeFile'],
};
