// All that the agent's logic knows of the machine. `system/` has the real one, and the simulation another.
// biome-ignore-all lint/style/noRestrictedImports: Only their types are taken, to describe the ports.
import type fs from 'node:fs';
import type { DatabaseSync } from 'node:sqlite';
import type { Clock, Random } from '../../p2p/ports.ts';

export type { Stats } from 'node:fs';

export type FileHandle = Pick<
  fs.promises.FileHandle,
  | 'read'
  | 'write'
  | 'writev'
  | 'writeFile'
  | 'truncate'
  | 'stat'
  | 'sync'
  | 'datasync'
  | 'close'
  | typeof Symbol.asyncDispose
>;

type AsyncCalls =
  | 'access'
  | 'chmod'
  | 'copyFile'
  | 'lstat'
  | 'mkdir'
  | 'readdir'
  | 'readFile'
  | 'rename'
  | 'rm'
  | 'stat'
  | 'statfs'
  | 'utimes';
type FileCalls =
  | 'closeSync'
  | 'fsyncSync'
  | 'openSync'
  | 'readFileSync'
  | 'readSync'
  | 'realpathSync'
  | 'utimesSync'
  | 'writeFileSync';
type FolderCalls = 'chmodSync' | 'existsSync' | 'mkdirSync' | 'renameSync' | 'rmSync' | 'statfsSync' | 'statSync';

interface WriteOptions {
  flag?: string | number;
  mode?: number;
  flush?: boolean;
}

/** The calls of `node:fs` that Larder uses. One that is added here needs its like in the simulation's disk. */
export interface Files
  extends Pick<typeof fs.promises, AsyncCalls>,
    Pick<typeof fs, FileCalls | FolderCalls | 'constants'> {
  open(path: string, flags: string | number, mode?: number): Promise<FileHandle>;
  realpath(path: string): Promise<string>;
  writeFile(path: string, content: Uint8Array | string, options?: WriteOptions): Promise<void>;
}

export type SqlConnection = Pick<DatabaseSync, 'exec' | 'prepare' | 'close' | 'isOpen' | 'isTransaction'>;

/** A JSON object in a file that only its owner can read. Setting `store` replaces the file in one step. */
export interface SettingsFile {
  readonly path: string;
  store: Record<string, unknown>;
}

export interface Disk extends Files {
  openSqlite(path: string): SqlConnection;
  /** Makes what an open database has committed survive a power cut, on a thread. */
  syncSqlite(path: string): Promise<void>;
  openSettings(folder: string, name: string): SettingsFile;
  /** Asks backup tools and search indexers to pass over a folder. A refusal is harmless, so this never throws. */
  keepOutOfBackups(folder: string): Promise<void>;
  /**
   * Closes a folder to other accounts, where modes do not. False if its drive cannot do that, or if it holds something
   * that is not `isOwn`, which others may need.
   */
  keepPrivate(folder: string, isOwn?: (name: string) => boolean): Promise<boolean>;
}

export interface Hashed {
  bytes: Uint8Array;
  hash: string;
}

/** SHA-256, perhaps on another thread. The caller hands over its share in `bytes`, and goes on with those that come back. */
export type Hasher = (bytes: Uint8Array) => Promise<Hashed>;

export interface Machine {
  clock: Clock;
  random: Random;
  disk: Disk;
  hashed: Hasher;
}
