import type { SqlDatabase } from '../ports.ts';
import { isAuthentic, type Operation } from './operation.ts';
import type { Change, RecordLog } from './record-log.ts';

interface Parts {
  log: Pick<RecordLog, 'author' | 'checkpoints' | 'clocks' | 'events' | 'operationsAfter'>;
  database: SqlDatabase;
  subjectOf(operation: Operation): string | undefined;
  /** Stores the `lost`, and in place of the `superseded` the `redone`, which it signs and returns. */
  mend(lost: Operation[], redone: Change[], superseded: Operation[]): Operation[];
}

/** Where the ring's history of this member parts from the one here, as after a backup was restored. */
export class Fork {
  readonly #parts: Parts;
  /** The clocks of this member's operations that have come from the ring since the start. */
  readonly #returned = new Set<number>();
  /** The earliest clock after which one of those has skipped what is here. */
  #forkedAt = Infinity;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** For one of this member's own operations that the log takes from the ring, having `reached` that clock. */
  noteReturned({ clock, previous }: Operation, reached: number): void {
    this.#returned.add(clock);
    if (previous < reached) this.#forkedAt = Math.min(this.#forkedAt, previous);
  }

  reset(): void {
    this.#returned.clear();
    this.#forkedAt = Infinity;
  }

  /** Whether operations of this member's own have come that skip some that are here. */
  get isSeen(): boolean {
    return this.#forkedAt < Infinity;
  }

  /** Whether this very operation is here, or was until it was signed anew. */
  knows({ author, clock, signature }: Operation): boolean {
    const sql = `SELECT 1 FROM operations WHERE author = ? AND clock = ? AND signature = ?
                 UNION ALL SELECT 1 FROM superseded WHERE signature = ?`;
    return this.#parts.database.get(sql, author, clock, signature, signature) !== undefined;
  }

  /**
   * Takes back this member's own operations, which `merge` would pass over as old. A log that was restored from a backup
   * lacks those that followed the backup, and its next operation skips them. Nobody else's are taken so: they could be backdated.
   * What it has written since may have clocks that the ring had already passed, and that is signed anew.
   */
  reclaim(theirs: Operation[], isPassedOver: (clock: number) => boolean): void {
    const { log, mend } = this.#parts;
    const { author } = log;
    const reached = log.clocks.of(author);
    const { coverage } = log.checkpoints;
    const isLost = (each: Operation) =>
      each.author === author &&
      each.clock <= reached &&
      !coverage.drops(each) &&
      !this.knows(each) &&
      isAuthentic(each);
    const lost = new Map(theirs.filter(isLost).map((operation) => [operation.clock, operation]));
    const [first] = lost.values();
    const forkedAt = Math.min(this.#forkedAt, first?.previous ?? Infinity);
    if (forkedAt === Infinity) return;
    const since = log
      .operationsAfter(author, forkedAt, -1)
      .filter(({ clock }) => lost.has(clock) || !this.#returned.has(clock));
    const stranded = since.filter(
      ({ clock }) => lost.has(clock) || (clock > coverage.upTo(author) && isPassedOver(clock)),
    );
    // What follows them on one subject goes too, to stay in order and keep steps whole. More would undo others' later changes.
    const subjectOf = (each: Operation) => this.#parts.subjectOf(each) ?? `${each.kind} ${each.key}`;
    const starts = new Map(stranded.toReversed().map((each) => [subjectOf(each), each.clock]));
    const redone = since.filter((each) => each.clock >= (starts.get(subjectOf(each)) ?? Infinity));
    const changes = redone.map(({ kind, key, value }) => ({ kind, key, value }));
    const anew = mend([...lost.values()], changes, stranded);
    for (const clock of lost.keys()) this.#returned.add(clock);
    if (anew.length > 0) log.events.emit('written', anew);
  }
}
