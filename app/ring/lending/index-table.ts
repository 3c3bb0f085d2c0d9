import { coalesced, ignore } from '../../../p2p/async.ts';
import { Database } from '../../base/database.ts';
import type { Machine } from '../../base/machine.ts';
import type { Entry, Hit } from './protocol.ts';
import { MOST_HITS } from './protocol.ts';

const MIGRATIONS = [
  `CREATE TABLE subjects (id INTEGER PRIMARY KEY AUTOINCREMENT, dataset TEXT, manifest TEXT, UNIQUE (dataset, manifest));
   CREATE TABLE entries (key BLOB, subject INTEGER, file INTEGER, state INTEGER, PRIMARY KEY (key, subject)) WITHOUT ROWID;
   CREATE TABLE sent (dataset TEXT, topic TEXT, buckets TEXT, at INTEGER, PRIMARY KEY (dataset, topic)) WITHOUT ROWID`,
  // When entries of it last came.
  'ALTER TABLE subjects ADD COLUMN at INTEGER DEFAULT 0',
];
const SWEEP_DELAY_MS = 60_000;

/** By member, the buckets that it has been sent, as a bit for each. */
export type Sent = Map<string, bigint>;

/** This member's share of the ring's file index. All of it can be published again. */
export class IndexTable {
  readonly #clock: Machine['clock'];
  readonly #database: Database;
  readonly #sweepSoon: () => void;

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>, path: string) {
    this.#clock = clock;
    this.#database = Database.openOrReplace(
      disk,
      path,
      MIGRATIONS,
      'PRAGMA auto_vacuum = FULL; PRAGMA synchronous = NORMAL',
    );
    const sweep = () => this.#database.run('DELETE FROM entries WHERE subject NOT IN (SELECT id FROM subjects)');
    this.#sweepSoon = coalesced(clock, SWEEP_DELAY_MS, () => void Promise.try(sweep).catch(ignore));
  }

  put(dataset: string, manifest: string, entries: Entry[]): void {
    const database = this.#database;
    database.transaction(() => {
      database.run('INSERT OR IGNORE INTO subjects (dataset, manifest) VALUES (?, ?)', dataset, manifest);
      const sql = 'SELECT id FROM subjects WHERE dataset = ? AND manifest = ?';
      const { id = 0 } = database.get<{ id: number }>(sql, dataset, manifest) ?? {};
      database.run('UPDATE subjects SET at = ? WHERE id = ?', this.#clock.now(), id);
      for (const [key, file, state] of entries) {
        database.run('INSERT OR IGNORE INTO entries VALUES (unhex(?), ?, ?, ?)', key, id, file, state);
      }
    });
  }

  /** The latest first. */
  find(key: string): Hit[] {
    const sql = `SELECT dataset, manifest, file, state FROM entries JOIN subjects ON subject = id
                 WHERE key = unhex(?) ORDER BY subject DESC LIMIT ${MOST_HITS}`;
    return this.#database.all<Hit>(sql, key);
  }

  forget(dataset: string): void {
    this.#database.run('DELETE FROM sent WHERE dataset = ?', dataset);
    if (this.#database.run('DELETE FROM subjects WHERE dataset = ?', dataset) > 0) this.#sweepSoon();
  }

  sent(dataset: string, topic: string, since: number): { buckets: Sent; at: number | undefined } {
    const sql = 'SELECT buckets, at FROM sent WHERE dataset = ? AND topic = ? AND at >= ?';
    const row = this.#database.get<{ buckets: string; at: number }>(sql, dataset, topic, since);
    const pairs: [string, string][] = row ? JSON.parse(row.buckets) : [];
    return { buckets: new Map(pairs.map(([peerId, bits]) => [peerId, BigInt(`0x${bits}`)])), at: row?.at };
  }

  noteSent(dataset: string, topic: string, buckets: Sent, at: number): void {
    const pairs = [...buckets].map(([peerId, bits]) => [peerId, bits.toString(16)]);
    this.#database.run('REPLACE INTO sent VALUES (?, ?, ?, ?)', dataset, topic, JSON.stringify(pairs), at);
  }

  forgetSentBefore(at: number): void {
    this.#database.run('DELETE FROM sent WHERE at < ?', at);
  }

  subjectsPutBefore(at: number): { id: number; dataset: string }[] {
    return this.#database.all('SELECT id, dataset FROM subjects WHERE at < ?', at);
  }

  /** Spares those of the subjects that have been put since `before`. */
  dropFromBucket(bucket: number, subjects: number[], before: number): void {
    const sql = `DELETE FROM entries WHERE key BETWEEN ? AND ? AND +subject IN
                   (SELECT id FROM subjects WHERE at < ? AND id IN (SELECT value FROM json_each(?)))`;
    const [first, last] = [Uint8Array.of(bucket), Buffer.alloc(32, 255).fill(bucket, 0, 1)];
    this.#database.run(sql, first, last, before, JSON.stringify(subjects));
  }

  dropEmptySubjects(): void {
    this.#database.run('DELETE FROM subjects WHERE id NOT IN (SELECT subject FROM entries)');
  }

  close(): void {
    this.#database.close();
  }
}
