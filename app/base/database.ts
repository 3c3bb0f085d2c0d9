import { RingError } from '../../p2p/errors.ts';
import type { SqlDatabase, SqlValue } from '../../p2p/ports.ts';
import { explained, isDamage, needsCheck, noteChecked, setAside } from './damage.ts';
import type { Disk, SqlConnection } from './machine.ts';

type Statement = ReturnType<SqlConnection['prepare']>;

/** SQLite with a format version, cached statements and transactions that nest. */
export class Database implements SqlDatabase {
  isReplacement = false;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #connection: SqlConnection;
  readonly #statements = new Map<string, Statement>();

  /** For what can be rebuilt: a damaged file is deleted, or moved to `keepAt`, and an empty one is opened. */
  static openOrReplace(
    disk: Disk,
    path: string,
    migrations: readonly string[],
    pragmas = '',
    keepAt?: string,
  ): Database {
    let database: Database | undefined;
    try {
      database = new Database(disk, path, migrations, pragmas);
      if (
        !needsCheck(disk, path) ||
        database.get<{ quick_check: string }>('PRAGMA quick_check(1)')?.quick_check === 'ok'
      ) {
        noteChecked(disk, path);
        return database;
      }
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
    database?.close();
    setAside(disk, path, keepAt);
    return Object.assign(new Database(disk, path, migrations, pragmas), { isReplacement: true });
  }

  /** `migrations[n]` takes the file from format n to n + 1. A newer format is refused untouched. */
  constructor(disk: Disk, path: string, migrations: readonly string[], pragmas = '') {
    this.#disk = disk;
    this.#path = path;
    if (path !== ':memory:') createPrivately(disk, path);
    this.#connection = disk.openSqlite(path);
    try {
      this.#connection.exec('PRAGMA locking_mode = EXCLUSIVE');
      const format = this.get<{ user_version: number }>('PRAGMA user_version')?.user_version ?? 0;
      if (format > migrations.length) {
        throw new RingError('newer-format', `${path} was written by a newer Larder. Upgrade Larder to open it.`);
      }
      this.#connection.exec(`${pragmas}; PRAGMA journal_mode = WAL; PRAGMA temp_store = MEMORY`);
      migrations.slice(format).forEach((migration, step) => {
        this.transaction(() => this.#connection.exec(`${migration}; PRAGMA user_version = ${format + step + 1}`));
      });
    } catch (error) {
      this.#connection.close();
      throw error;
    }
  }

  run(sql: string, ...values: SqlValue[]): number {
    return this.#use(sql, (statement) => Number(statement.run(...values).changes));
  }

  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined {
    return this.#use(sql, (statement) => statement.get(...values) as Row | undefined);
  }

  all<Row>(sql: string, ...values: SqlValue[]): Row[] {
    return this.#use(sql, (statement) => statement.all(...values) as Row[]);
  }

  transaction<T>(work: () => T): T {
    if (this.#connection.isTransaction) return work();
    this.#connection.exec('BEGIN');
    try {
      const result = work();
      this.#connection.exec('COMMIT');
      return result;
    } catch (error) {
      if (this.#connection.isTransaction) this.#connection.exec('ROLLBACK');
      throw explained(this.#disk, this.#path, error);
    }
  }

  /** Makes every commit so far survive a power cut. Unlike a checkpoint, it does not hold up the agent. */
  async syncJournal(): Promise<void> {
    if (this.#path !== ':memory:') await this.#disk.syncSqlite(this.#path);
  }

  close(): void {
    if (this.#connection.isOpen) this.#connection.close();
  }

  #use<T>(sql: string, work: (statement: Statement) => T): T {
    try {
      const statement = this.#statements.get(sql) ?? this.#prepare(sql);
      return work(statement);
    } catch (error) {
      throw explained(this.#disk, this.#path, error);
    }
  }

  #prepare(sql: string): Statement {
    // SQLite compiles a statement anew for each value of a bare `LIMIT ?`, which costs three times a small query.
    const statement = this.#connection.prepare(sql.replaceAll('LIMIT ?', 'LIMIT +?'));
    this.#statements.set(sql, statement);
    return statement;
  }
}

/** SQLite would let every user read a new file, and its folder may be one that the user made. Journals take this mode. */
function createPrivately(disk: Disk, path: string): void {
  try {
    disk.writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
  } catch {
    // It is there already, or SQLite will say what is wrong.
  }
}
