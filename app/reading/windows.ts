import { ignore } from '../../p2p/async.ts';
import { inGroups, numbersIn, type Run } from '../base/runs.ts';
import { isUnplaced } from '../ring/homes/locator.ts';
import { type Location, WINDOW_CHUNKS } from '../ring/homes/protocol.ts';

/** Bounds the locations that one read keeps in memory, and how far a download may outrun its reader. */
const MOST_WINDOWS_AHEAD = 64;

interface Window {
  ordinals: number[];
  located(): Promise<Location[]>;
}

/**
 * Yields a read's chunk numbers, and keeps the home at least one window ahead of them. Behind a cached prefix it goes
 * further, a window each time that one has been found or stored, so that a long tail downloads while the prefix is read.
 * `prepare` has the home start on chunks, and returns a way to wait for them.
 */
export function* readingAhead(runs: Run[], prepare: (ordinals: number[]) => Window['located']): Generator<number> {
  const groups = inGroups(numbersIn(runs), WINDOW_CHUNKS);
  const prepared: Window[] = [];
  let [isFirst, isRunningAhead, mayRunAhead] = [true, false, true];
  const prepareNext = () => {
    const { value: ordinals, done } = groups.next();
    if (!done) prepared.push({ ordinals, located: prepare(ordinals) });
    return !done;
  };
  const runAhead = async (current: Window) => {
    if (isFirst && (await current.located())[0]?.fetchedBy !== undefined) mayRunAhead = false;
    isFirst = false;
    while (mayRunAhead && prepared.length < MOST_WINDOWS_AHEAD) {
      const locations = (await prepared.at(-1)?.located()) ?? [];
      const hasRoom = !locations.some((location) => location.failure || isUnplaced(location));
      mayRunAhead &&= hasRoom && prepareNext();
    }
    isRunningAhead = false;
  };
  try {
    prepareNext();
    for (let current = prepared.shift(); current !== undefined; current = prepared.shift()) {
      if (prepared.length === 0) prepareNext();
      if (prepared.length > 0 && !isRunningAhead) {
        isRunningAhead = true;
        runAhead(current).catch(ignore);
      }
      yield* current.ordinals;
    }
  } finally {
    mayRunAhead = false;
  }
}
