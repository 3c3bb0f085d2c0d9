// What checkpoints need to know of the operations' meaning, which the log itself does not.
import type { Operation } from '../operation.ts';
import type { Change } from '../record-log.ts';
import type { Entry } from '../record-table.ts';
import type { Checkpoint } from './checkpoint.ts';

/** For the operations on the guard's subjects. */
export interface SubjectRules {
  /** Old operations without which `history` has the same verdict. Members with the same history must choose the same. */
  dispensable(subject: string, history: Entry[], isOld: (entry: Entry) => boolean): Entry[];
  /** What must be written anew when a history shrinks, for the sake of operations that the witnesses had not seen. */
  rescue(subject: string, shrinking: Shrinking): Change[];
}

export interface Shrinking {
  before: Entry[];
  after: Entry[];
  isCovered(entry: Entry): boolean;
  /** Whether it is dropped though the witnesses may never have had it, as after a backup was restored. */
  isDoubted(entry: Entry): boolean;
}

/** For the operations that say who belongs. */
export interface MemberRules {
  /** Whether every member could take a checkpoint. */
  readonly allAreReady: boolean;
  /** Of the `old` operations with no subject, those that stay, and among them the roll. `isQuiet` authors have nothing else that stays. */
  choose(old: Operation[], isQuiet: (author: string) => boolean): { kept: Operation[]; roll: Operation[] };
  /** Those of whom more than half must witness it. Undefined unless its roll leads from the founder to all whose operations it keeps. */
  votersOf(checkpoint: Pick<Checkpoint, 'roll' | 'spans'>): string[] | undefined;
  /** The admissions in a roll that nobody has used, as their joins broke off. */
  unusedIn(roll: Operation[]): Operation[];
  /** Those that could propose one now. */
  candidates(): string[];
  /** Of dropped operations with no subject, those that may be deleted: `stale` ones in any order, and then the `last` at once. */
  deletable(dropped: Entry[]): { stale: Entry[]; last: Entry[] };
  /** What must be written anew when these go. */
  rescue(last: Entry[]): Change[];
}
