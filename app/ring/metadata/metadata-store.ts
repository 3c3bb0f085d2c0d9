import { EventEmitter } from 'node:events';
import type { Clock, Timer } from '../../../p2p/ports.ts';
import { Database } from '../../base/database.ts';
import { hasCode } from '../../base/errors.ts';
import type { Machine } from '../../base/machine.ts';
import type { ChunkId } from '../../catalog/ids.ts';
import type { PackedManifest } from '../../catalog/manifest.ts';
import type { Span } from '../../store/chunk-index.ts';
import { Uses } from './uses.ts';

const MIGRATIONS = [
  `CREATE TABLE manifests (dataset TEXT, id TEXT, packed BLOB, PRIMARY KEY (dataset, id));
   CREATE TABLE hashes (
     dataset TEXT, blob TEXT, "index" INTEGER, hash BLOB, PRIMARY KEY (dataset, blob, "index")) WITHOUT ROWID;
   CREATE TABLE kept (dataset TEXT PRIMARY KEY, keepers TEXT) WITHOUT ROWID`,
  // Nothing changes but the format. Release 0.1.0 knows nothing of loans, and would free chunks that others have borrowed.
  'SELECT 1',
  `CREATE TABLE used (dataset TEXT PRIMARY KEY, at INTEGER) WITHOUT ROWID;
   INSERT INTO used SELECT DISTINCT dataset, 0 FROM manifests`,
];

/**
 * SQLite empties its journal in the main thread, and waits for the disk. Behind a download's writes that stalls the
 * agent for up to a second, so the journal may grow to 32 MB, or 7 GiB of chunks, and is emptied when they stop coming.
 */
const PRAGMAS = `PRAGMA auto_vacuum = FULL; PRAGMA synchronous = NORMAL;
                 PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 4000000`;
const SYNC_WHEN_QUIET_MS = 5000;

export type HashEntry = [blob: string, index: number, hash: string];

/** The manifests and chunk hashes that this member knows: of datasets whose metadata it is a replica of, and that it has read. */
export class MetadataStore {
  /** `documents`: some of the dataset's have come or gone. */
  readonly events = new EventEmitter<{ documents: [dataset: string] }>();
  readonly uses: Uses;
  readonly #clock: Clock;
  readonly #database: Database;
  #quiet: Timer | undefined;

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>, path: string) {
    this.#clock = clock;
    this.#database = Database.openOrReplace(disk, path, MIGRATIONS, PRAGMAS);
    this.uses = new Uses(clock, this.#database);
  }

  get isReplacement(): boolean {
    return this.#database.isReplacement;
  }

  manifest(dataset: string, id: string): PackedManifest | undefined {
    return this.#database.get('SELECT id, packed FROM manifests WHERE dataset = ? AND id = ?', dataset, id);
  }

  manifestSlice(dataset: string, id: string, offset: number, length: number) {
    const sql =
      'SELECT length(packed) AS total, substr(packed, ?, ?) AS slice FROM manifests WHERE dataset = ? AND id = ?';
    return this.#database.get<{ total: number; slice: Uint8Array }>(sql, offset + 1, length, dataset, id);
  }

  manifestIds(dataset: string): string[] {
    return this.#database
      .all<{ id: string }>('SELECT id FROM manifests WHERE dataset = ?', dataset)
      .map(({ id }) => id);
  }

  hasDocument(dataset: string, id: string): boolean {
    return this.#database.get('SELECT 1 FROM manifests WHERE dataset = ? AND id = ?', dataset, id) !== undefined;
  }

  /** One page of the ids of a dataset's documents, and the size of them all. */
  documentsAfter(dataset: string, after: string | undefined, most: number): { ids: string[]; bytes: number } {
    const page = 'SELECT id FROM manifests WHERE dataset = ? AND id > ? ORDER BY id LIMIT ?';
    const size = 'SELECT total(length(packed)) AS bytes FROM manifests WHERE dataset = ?';
    return {
      ids: this.#database.all<{ id: string }>(page, dataset, after ?? '', most).map(({ id }) => id),
      bytes: this.#database.get<{ bytes: number }>(size, dataset)?.bytes ?? 0,
    };
  }

  /** It takes the place of a copy that has rotted. */
  saveManifest(dataset: string, { id, packed }: PackedManifest): void {
    this.#syncWhenQuiet();
    this.uses.add(dataset);
    const sql = `INSERT INTO manifests VALUES (?, ?, ?)
                 ON CONFLICT DO UPDATE SET packed = excluded.packed WHERE packed != excluded.packed`;
    if (this.#database.run(sql, dataset, id, packed) > 0) this.events.emit('documents', dataset);
  }

  hash({ dataset, blob, index }: ChunkId): string | undefined {
    const sql = 'SELECT lower(hex(hash)) AS hash FROM hashes WHERE dataset = ? AND blob = ? AND "index" = ?';
    return this.#database.get<{ hash: string }>(sql, dataset, blob, index)?.hash;
  }

  hashesIn(dataset: string, [blob, first, end]: Span): HashEntry[] {
    return this.#entries('AND blob = ? AND "index" >= ? AND "index" < ?', dataset, blob, first, end);
  }

  /** Every hash of the dataset. The last page is short, and may be empty. */
  *hashPages(dataset: string, size: number): Generator<HashEntry[]> {
    const after = 'AND (blob, "index") > (?, ?) ORDER BY blob, "index" LIMIT ?';
    let page: HashEntry[] = [];
    do {
      const [blob = '', index = 0] = page.at(-1) ?? [];
      page = this.#entries(after, dataset, blob, index, size);
      yield page;
    } while (page.length === size);
  }

  /** The first hash recorded for a chunk stands. Returns the entries that were new. */
  saveHashes(dataset: string, entries: HashEntry[]): HashEntry[] {
    this.#syncWhenQuiet();
    if (entries.length > 0) this.uses.add(dataset);
    const sql = 'INSERT OR IGNORE INTO hashes VALUES (?, ?, ?, unhex(?))';
    return this.#database.transaction(() => entries.filter((entry) => this.#database.run(sql, dataset, ...entry) > 0));
  }

  /** For a hash that outranks the recorded one. It is as good as ever if the disk cannot take it. */
  correctHash({ dataset, blob, index }: ChunkId, hash: string): void {
    const sql = 'UPDATE hashes SET hash = unhex(?) WHERE dataset = ? AND blob = ? AND "index" = ?';
    try {
      if ((this.hash({ dataset, blob, index }) ?? hash) !== hash) this.#database.run(sql, hash, dataset, blob, index);
    } catch (error) {
      if (!hasCode(error, 'disk')) throw error;
    }
  }

  forgetBlob(dataset: string, blob: string): void {
    this.#database.run('DELETE FROM hashes WHERE dataset = ? AND blob = ?', dataset, blob);
  }

  /** Returns whether there may be more. */
  forgetSomeHashes(dataset: string, most: number): boolean {
    const sql = `DELETE FROM hashes WHERE dataset = ? AND (blob, "index") IN
                   (SELECT blob, "index" FROM hashes WHERE dataset = ? LIMIT ?)`;
    return this.#database.run(sql, dataset, dataset, most) === most;
  }

  forget(dataset: string): void {
    this.#database.transaction(() => {
      for (const table of ['manifests', 'hashes', 'kept', 'used']) {
        this.#database.run(`DELETE FROM ${table} WHERE dataset = ?`, dataset);
      }
    });
    this.events.emit('documents', dataset);
  }

  /** The members known to have this metadata too, or undefined if this member is not one of its replicas. */
  replicas(dataset: string): string[] | undefined {
    const row = this.#database.get<{ replicas: string }>(
      'SELECT keepers AS replicas FROM kept WHERE dataset = ?',
      dataset,
    );
    return row?.replicas.split(' ').filter(Boolean);
  }

  setReplicas(dataset: string, replicas: string[] | undefined): void {
    if (replicas) this.#database.run('REPLACE INTO kept VALUES (?, ?)', dataset, replicas.join(' '));
    else this.#database.run('DELETE FROM kept WHERE dataset = ?', dataset);
  }

  /** The datasets of which this member is a replica. */
  *keptPages(size: number): Generator<string[]> {
    const sql = 'SELECT dataset FROM kept WHERE dataset > ? ORDER BY dataset LIMIT ?';
    const after = (last = '') => this.#database.all<{ dataset: string }>(sql, last, size).map((row) => row.dataset);
    for (let page = after(); page.length > 0; page = after(page.at(-1))) yield page;
  }

  /** Makes everything written so far survive a power cut. */
  sync(): void {
    try {
      this.#database.get('PRAGMA wal_checkpoint(PASSIVE)');
    } catch (error) {
      // The journal is synced before it is emptied, so on a full disk it keeps everything.
      if (!hasCode(error, 'disk')) throw error;
    }
  }

  /** Like `sync`, for while chunks are arriving: behind their writes, the disk may take long to answer. */
  syncMeanwhile(): Promise<void> {
    return this.#database.syncJournal();
  }

  close(): void {
    this.#clock.clear(this.#quiet);
    try {
      this.uses.save();
    } catch {
      // Only the order of pruning depends on it.
    }
    this.#database.close();
  }

  #syncWhenQuiet(): void {
    const sync = () => {
      try {
        this.sync();
      } catch {
        // The next write reports the damage, to a caller.
      }
    };
    this.#quiet = this.#quiet?.refresh() ?? this.#clock.setTimeout(sync, SYNC_WHEN_QUIET_MS).unref();
  }

  #entries(condition: string, ...values: (string | number)[]): HashEntry[] {
    const sql = `SELECT blob, "index", lower(hex(hash)) AS hash FROM hashes WHERE dataset = ? ${condition}`;
    const rows = this.#database.all<{ blob: string; index: number; hash: string }>(sql, ...values);
    return rows.map(({ blob, index, hash }) => [blob, index, hash]);
  }
}
