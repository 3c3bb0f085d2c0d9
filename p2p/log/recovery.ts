import type { SqlDatabase, Storage } from '../ports.ts';
import { isAuthentic, type Operation } from './operation.ts';
import type { Change } from './record-log.ts';
import { salvage, salvageCheckpoints } from './salvage.ts';

interface Parts {
  storage: Storage;
  database: SqlDatabase;
  /** Where the damaged log was put aside. */
  damagedPath: string;
  transaction(work: () => void): void;
  write(changes: Change[]): void;
  merge(operations: Operation[]): void;
}

/**
 * Lasts from when a damaged or lost log is replaced until `end`. The member's next operation must follow its last,
 * which only the ring still knows, so what it writes meanwhile counts here and is kept as a draft.
 */
export class Recovery {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Undefined unless a recovery is under way. */
  get drafts(): Change[] | undefined {
    const row = this.#parts.database.get<{ drafts: string }>('SELECT drafts FROM recovery');
    return row && JSON.parse(row.drafts);
  }

  begin(): void {
    if (!this.drafts) this.#parts.database.run("INSERT INTO recovery VALUES ('[]')");
  }

  addDrafts(changes: Change[]): void {
    this.#parts.database.run('UPDATE recovery SET drafts = ?', JSON.stringify([...(this.drafts ?? []), ...changes]));
  }

  /** Adopt these before `salvage`, or the gaps that they have left look like losses. */
  salvagedCheckpoints(): Uint8Array[] {
    return this.drafts ? salvageCheckpoints(this.#parts.storage, this.#parts.damagedPath) : [];
  }

  /** Call once every kind is declared. With `isAlone`, no ring can supply what is missing, so gaps are let be. */
  salvage({ isAlone }: { isAlone: boolean }): void {
    const { storage, damagedPath, merge, write } = this.#parts;
    if (!this.drafts) return;
    const found = salvage(storage, damagedPath);
    if (!isAlone) return void merge(found);
    const changes = new Map(
      found.filter(isAuthentic).map(({ clock, kind, key, value }) => [clock, { kind, key, value }]),
    );
    write([...changes.values()]);
    this.end();
  }

  /** Call after an exchange with another member. */
  end(): void {
    const { database, transaction, write } = this.#parts;
    const { drafts } = this;
    if (drafts === undefined) return;
    transaction(() => {
      database.run('DELETE FROM recovery');
      write(drafts);
    });
  }
}
