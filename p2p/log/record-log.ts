import { hash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { z } from 'zod';
import type { Clock, SqlDatabase, Storage } from '../ports.ts';
import { AGE_TABLES, Ages } from './checkpoints/ages.ts';
import type { Checkpoint } from './checkpoints/checkpoint.ts';
import { CHECKPOINT_TABLES, HeldCheckpoints } from './checkpoints/held-checkpoints.ts';
import { Survey } from './checkpoints/survey.ts';
import { Clocks, LATEST_CLOCK, type Progress } from './clocks.ts';
import { EXCERPT_TABLES, Excerpts } from './excerpts.ts';
import { Fork } from './fork.ts';
import { decodeValue, isAuthentic, type Operation, signed } from './operation.ts';
import { type Entry, type Guard, RecordTable } from './record-table.ts';
import { Recovery } from './recovery.ts';
import type { Signer } from './signing.ts';

const MIGRATIONS = [
  `CREATE TABLE operations (
     author TEXT, clock INTEGER, previous INTEGER, kind TEXT, key TEXT, value TEXT, signature BLOB, subject TEXT,
     PRIMARY KEY (author, clock)) WITHOUT ROWID;
   CREATE INDEX bySubject ON operations (subject) WHERE subject IS NOT NULL;
   CREATE TABLE records (
     kind TEXT, key TEXT, author TEXT, clock INTEGER, value TEXT,
     PRIMARY KEY (kind, key)) WITHOUT ROWID;
   CREATE TABLE authors (author TEXT PRIMARY KEY, clock INTEGER) WITHOUT ROWID;
   CREATE TABLE contested (subject TEXT PRIMARY KEY) WITHOUT ROWID;
   CREATE TABLE recovery (drafts TEXT)`,
  'CREATE INDEX unguarded ON operations (kind) WHERE subject IS NULL',
  // Earlier releases judged by other rules, and every member must come to the same verdict.
  'INSERT OR IGNORE INTO contested SELECT DISTINCT subject FROM operations WHERE subject IS NOT NULL',
  'CREATE TABLE superseded (signature BLOB PRIMARY KEY) WITHOUT ROWID',
  EXCERPT_TABLES,
  `${CHECKPOINT_TABLES}; ${AGE_TABLES}`,
];
/** Those that belong to one ring. */
const RING_TABLES = [
  'operations',
  'excerpts',
  'records',
  'authors',
  'contested',
  'recovery',
  'checkpoints',
  'pruning',
  'shared',
  'arrivals',
];

export interface RecordKind<Value> {
  name: string;
  schema: z.ZodType<Value>;
  /** True when the key is a peer id and only that member may set it. */
  ownKeyOnly?: boolean;
  /** True when the first operation on a key stands for good. */
  isPermanent?: boolean;
}

export interface StoredRecord<Value> {
  key: string;
  author: string;
  clock: number;
  value: Value;
}

export interface Change {
  kind: string;
  key: string;
  value: string | null;
}

export type AuthoredChange = Change & { author: string; clock: number };

export const change = <Value>(kind: RecordKind<Value>, key: string, value: Value | null): Change => ({
  kind: kind.name,
  key,
  value: value === null ? null : JSON.stringify(value),
});

/** The signed operations that every member keeps, and the records that they add up to. */
export class RecordLog {
  /** `changed` names records whose value is new; `written` carries this member's own operations. */
  readonly events = new EventEmitter<{ changed: [Change[]]; written: [Operation[]]; cleared: [] }>();
  readonly clocks: Clocks;
  readonly excerpts: Excerpts;
  readonly checkpoints: HeldCheckpoints;
  readonly ages: Ages;
  readonly survey: Survey;
  readonly recovery: Recovery;
  readonly fork: Fork;
  readonly #untold: Change[][] = [];
  readonly #clock: Clock;
  readonly #database: SqlDatabase;
  readonly #table: RecordTable;
  readonly #signer: () => Signer;

  constructor({ clock, storage }: { clock: Clock; storage: Storage }, path: string, signer: () => Signer) {
    this.#clock = clock;
    const damagedPath = `${path}.damaged`;
    this.#database = storage.openDatabase(path, MIGRATIONS, damagedPath);
    this.recovery = new Recovery({
      storage,
      database: this.#database,
      damagedPath,
      transaction: (work) => this.#transaction(work),
      write: (changes) => this.write(...changes),
      merge: (operations) => this.merge(operations, () => true),
    });
    if (this.#database.isReplacement) this.recovery.begin();
    this.clocks = new Clocks(this.#database);
    this.excerpts = new Excerpts(this.#database);
    this.checkpoints = new HeldCheckpoints(this.#database);
    this.ages = new Ages(this.#database);
    this.survey = new Survey(this.#database, clock);
    this.#table = new RecordTable(this.#database);
    this.fork = new Fork({
      log: this,
      database: this.#database,
      subjectOf: (operation) => this.#table.subjectOf(operation),
      mend: (lost, redone, superseded) => {
        const anew = this.#sign(redone);
        this.#store([...lost, ...anew], superseded);
        return anew;
      },
    });
    this.#signer = signer;
    this.events.setMaxListeners(0);
  }

  /** The member that writes this log. */
  get author(): string {
    return this.#signer().peerId;
  }

  /** Needed only for a kind with `ownKeyOnly` or `isPermanent`, and before its operations arrive. */
  declare<Value>(kind: RecordKind<Value>): void {
    this.#table.declare(kind);
  }

  /** Call before more operations arrive. */
  guard(guard: Guard): void {
    this.#table.guard = guard;
    const changes = this.#transaction(() => [...this.#table.judgeUnguarded(), ...this.#table.reconsider()]);
    if (changes.length > 0) this.#tell(changes);
  }

  /** Call when something that the guard relies on has changed. */
  reconsider(): void {
    const changes = this.#transaction(() => this.#table.reconsider());
    if (changes.length > 0) this.#tell(changes);
  }

  /** Every operation on one of the guard's subjects, oldest first. */
  historyOf(subject: string): Entry[] {
    return this.#table.historyOf(subject);
  }

  get<Value>(kind: RecordKind<Value>, key: string): Value | undefined {
    const sql = 'SELECT value FROM records WHERE kind = ? AND key = ?';
    return decodeValue(kind.schema, this.#database.get<{ value: string | null }>(sql, kind.name, key)?.value);
  }

  /** Live records in key order. */
  list<Value>(kind: RecordKind<Value>, keyPrefix = '', page = { afterKey: '', limit: -1 }): StoredRecord<Value>[] {
    const sql = `SELECT key, author, clock, value FROM records
                 WHERE kind = ? AND key >= ? AND key < ? AND value IS NOT NULL ORDER BY key LIMIT ?`;
    const from = page.afterKey === '' ? keyPrefix : `${page.afterKey}\u0001`;
    const rows = this.#database.all<StoredRecord<string>>(sql, kind.name, from, `${keyPrefix}\u{10FFFF}`, page.limit);
    return rows.flatMap((row) => {
      const value = decodeValue(kind.schema, row.value);
      return value === undefined ? [] : [{ ...row, value }];
    });
  }

  /** The keys whose records have been removed. */
  tombstones<Value>(kind: RecordKind<Value>, keyPrefix = ''): string[] {
    const sql = 'SELECT key FROM records WHERE kind = ? AND key >= ? AND key < ? AND value IS NULL';
    return this.#database
      .all<{ key: string }>(sql, kind.name, keyPrefix, `${keyPrefix}\u{10FFFF}`)
      .map(({ key }) => key);
  }

  /** Signs and stores the changes, all or none. Returns once they are durable. */
  write(...changes: Change[]): Operation[] {
    const operations = this.#sign(changes);
    if (operations.length === 0) return [];
    if (this.isRecovering) return this.#draft(changes, operations);
    this.#store(operations);
    this.events.emit('written', operations);
    return operations;
  }

  /** Takes in others' operations. Returns false if any had to be left out, for a gap or an unknown author. */
  merge(operations: Operation[], mayWrite: (author: string) => boolean): boolean {
    const progress = new Map<string, number>();
    const { coverage } = this.checkpoints;
    const accepted = new Map<string, Operation>();
    let isWhole = true;
    for (const operation of operations) {
      const { author, clock } = operation;
      const reached = progress.get(author) ?? this.clocks.of(author);
      const isCovered = coverage.covers(operation);
      if (coverage.drops(operation)) continue;
      // What a checkpoint keeps is not backdated, so it is taken even if the log has passed it over.
      if (clock <= reached && (!isCovered || this.survey.holds(author, clock))) continue;
      const skips = isCovered ? clock > (coverage.nextKept(author, reached) ?? clock) : operation.previous > reached;
      if (skips || !mayWrite(author) || !isAuthentic(operation)) {
        isWhole = false;
        continue;
      }
      progress.set(author, coverage.bridged(author, Math.max(reached, clock)));
      if (author === this.author) this.fork.noteReturned(operation, reached);
      accepted.set(`${author} ${clock}`, operation);
    }
    this.#store([...accepted.values()]);
    return isWhole;
  }

  /**
   * Takes in others' operations out of turn. Those of unknown authors are left out, and so are any that the log has
   * passed, which could be backdated. If one is forged it takes none, and returns false.
   */
  takeExcerpts(operations: Operation[], mayWrite: (author: string) => boolean): boolean {
    const isAhead = ({ author, clock }: Operation) =>
      author !== this.author && clock > this.clocks.of(author) && !this.checkpoints.coverage.drops({ author, clock });
    const news = operations.filter((each) => isAhead(each) && mayWrite(each.author) && !this.excerpts.has(each));
    if (!news.every(isAuthentic)) return false;
    if (news.length === 0) return true;
    const changes = this.#transaction(() => {
      for (const each of news) this.excerpts.add(each, this.#table.subjectOf(each));
      return this.#table.apply(news);
    });
    this.#tell(changes);
    return true;
  }

  /** Whether a change has no subject, or one that this member knows of. */
  isFollowing(change: Change): boolean {
    const subject = this.#table.subjectOf(change);
    return subject === undefined || this.excerpts.isKnown(subject);
  }

  /** Takes a checkpoint whose witnesses have been counted. Nothing is deleted yet. */
  adopt(checkpoint: Checkpoint, bytes: Uint8Array): void {
    const { author, checkpoints, clocks } = this;
    if (checkpoints.lineage.has(checkpoint.id)) return;
    const upTo = checkpoint.spans.get(author)?.upTo ?? 0;
    // If the ring's history of this member is not the one here, then it may lack the end of this one.
    const isAnothers = upTo > checkpoints.coverage.upTo(author) && !this.survey.holds(author, upTo);
    this.takeExcerpts(checkpoint.roll, () => true);
    this.#transaction(() => {
      checkpoints.add(checkpoint, bytes, isAnothers ? checkpoints.sharedUpTo(author) : undefined);
      for (const each of checkpoint.spans.keys())
        clocks.advance(each, checkpoints.coverage.bridged(each, clocks.of(each)));
    });
    this.#tell([]);
  }

  /** Deletes operations that a checkpoint drops, and writes the `rescued` changes, all or none. */
  forget(dropped: Entry[], rescued: Change[]): void {
    const anew = this.#sign(rescued);
    const changes = this.#transaction(() => {
      this.checkpoints.countSlice();
      this.clocks.advance(this.author, anew.at(-1)?.clock ?? 0);
      return this.#table.forget(dropped, () => this.#insert(anew));
    });
    this.#tell(changes);
    if (anew.length > 0) this.events.emit('written', anew);
  }

  endPruning(): void {
    this.checkpoints.endPruning();
    this.#tell([]);
  }

  get isRecovering(): boolean {
    return this.recovery.drafts !== undefined;
  }

  progress(): Progress {
    return this.clocks.progress();
  }

  /** Equal at two members exactly when they hold the same operations. Drafts, excerpts and checkpoints count too. */
  digest(): string {
    const { count } = this.excerpts;
    return (
      this.clocks.digest +
      this.checkpoints.digest +
      (this.recovery.drafts?.length || '') +
      (count > 0 ? `+${count}` : '')
    );
  }

  operationsAfter(author: string, clock: number, limit: number): Operation[] {
    const sql = `SELECT author, clock, previous, kind, key, value, signature FROM operations
                 WHERE author = ? AND clock > ? ORDER BY clock LIMIT ?`;
    return this.#database.all<Operation>(sql, author, clock, limit).map((row) => ({ ...row }));
  }

  /** Unlike the clocks, it tells apart two histories of one author. */
  tallyOf(author: string, upTo: number): string {
    const sql = `SELECT group_concat(hex(substr(signature, 1, 4)), '' ORDER BY clock) AS marks FROM operations
                 WHERE author = ? AND clock <= ?`;
    return hash('sha256', this.#database.get<{ marks: string | null }>(sql, author, upTo)?.marks ?? '');
  }

  /** Every value that `author` has ever written of one kind. */
  valuesBy<Value>(author: string, kind: RecordKind<Value>): Value[] {
    const sql = `SELECT value FROM operations WHERE author = ? AND kind = ?
                 UNION ALL SELECT value FROM excerpts WHERE author = ? AND kind = ?`;
    const rows = this.#database.all<{ value: string | null }>(sql, author, kind.name, author, kind.name);
    return rows.flatMap(({ value }) => decodeValue(kind.schema, value) ?? []);
  }

  /** Starts an empty log for a new ring, with those of the live records that `choose` gives signed anew. */
  restart(choose: (oldestFirst: AuthoredChange[]) => Change[]): void {
    const sql = 'SELECT kind, key, value, author, clock FROM records WHERE value IS NOT NULL ORDER BY clock';
    const kept = choose(this.#database.all<AuthoredChange>(sql)).map(({ kind, key, value }) => ({ kind, key, value }));
    this.#transaction(() => {
      for (const table of RING_TABLES) {
        this.#database.run(`DELETE FROM ${table}`);
      }
      this.clocks.reload();
      this.checkpoints.reload();
      this.fork.reset();
      this.events.emit('cleared');
      this.write(...kept);
    });
  }

  close(): void {
    this.#database.close();
  }

  #transaction<T>(work: () => T): T {
    try {
      return this.#database.transaction(work);
    } catch (error) {
      this.clocks.reload();
      this.checkpoints.reload();
      throw error;
    }
  }

  #sign(changes: Change[]): Operation[] {
    const signer = this.#signer();
    let previous = this.clocks.of(signer.peerId);
    const covered = this.checkpoints.coverage.upTo(signer.peerId);
    let clock = Math.max(
      this.#clock.now(),
      previous,
      covered,
      this.clocks.latest,
      this.excerpts.latestBefore(LATEST_CLOCK),
    );
    return changes.map((each) => {
      const operation = signed({ ...each, author: signer.peerId, clock: ++clock, previous }, signer);
      previous = clock;
      return operation;
    });
  }

  #draft(changes: Change[], operations: Operation[]): Operation[] {
    this.#transaction(() => {
      this.recovery.addDrafts(changes);
      for (const operation of operations) this.#table.set(operation);
    });
    this.#tell(changes);
    return operations;
  }

  /** A listener may change records itself. Those after it must hear of that second, or they would keep the older value. */
  #tell(changes: Change[]): void {
    if (this.#untold.push(changes) > 1) return;
    const failures: unknown[] = [];
    for (const each of this.#untold) {
      try {
        this.events.emit('changed', each);
      } catch (error) {
        failures.push(error);
      }
    }
    this.#untold.length = 0;
    if (failures.length > 0) throw failures[0];
  }

  #store(operations: Operation[], superseded: Operation[] = []): void {
    if (operations.length === 0) return;
    const database = this.#database;
    const changes = this.#transaction(() => {
      for (const { author, clock, signature } of superseded) {
        database.run('DELETE FROM operations WHERE author = ? AND clock = ?', author, clock);
        database.run('INSERT OR IGNORE INTO superseded VALUES (?)', signature);
      }
      const inOrder = this.#insert(operations).toSorted((a, b) => a.clock - b.clock);
      const reached = new Map(inOrder.map(({ author, clock }) => [author, clock]));
      for (const [author, clock] of reached)
        this.clocks.advance(author, this.checkpoints.coverage.bridged(author, clock));
      const strays = [...reached].flatMap(([author, clock]) => this.excerpts.settle(author, clock));
      const undone = strays.map(({ kind, key }) => ({ kind, key, value: null }));
      return [...undone, ...this.#table.apply([...operations, ...strays])];
    });
    this.#tell(changes);
  }

  #insert(operations: Operation[]): Operation[] {
    for (const operation of operations) {
      const { author, clock, previous, kind, key, value, signature } = operation;
      const row = [author, clock, previous, kind, key, value, signature, this.#table.subjectOf(operation) ?? null];
      this.#database.run('INSERT INTO operations VALUES (?, ?, ?, ?, ?, ?, ?, ?)', ...row);
    }
    return operations;
  }
}
