import { DatabaseSync } from 'node:sqlite';
import { type Operation, operationSchema } from './operation.ts';

/** The operations that can still be read from a damaged log, from each end. Their signatures are yet to be checked. */
export function salvage(path: string): Operation[] {
  const found: Operation[] = [];
  for (const order of ['author, clock', 'author DESC, clock DESC']) {
    try {
      using database = new DatabaseSync(path);
      database.exec('PRAGMA locking_mode = EXCLUSIVE');
      for (const row of database.prepare(`SELECT * FROM operations ORDER BY ${order}`).iterate()) {
        const { data } = operationSchema.safeParse(row);
        if (data) found.push(data);
      }
      break;
    } catch {
      // The ring has the rest.
    }
  }
  return found.sort((a, b) => a.clock - b.clock);
}
