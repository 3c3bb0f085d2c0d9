import { readdirSync, writeFileSync } from 'node:fs';
import { constants, getPriority, setPriority } from 'node:os';
import { statFields } from './load.ts';

/** Not the lowest, at which a busy machine would leave the agent too little to answer its ring. */
const LOW = constants.priority.PRIORITY_BELOW_NORMAL;

/** The agent's priority for the processor and, on Linux, for the disk, which follows it. */
export class Priority {
  readonly #usual = getPriority();
  #isLow = false;

  set isLow(isLow: boolean) {
    if (isLow === this.#isLow) return;
    this.#isLow = isLow;
    const priority = isLow ? Math.max(LOW, this.#usual) : this.#usual;
    const isLinux = process.platform === 'linux';
    // Linux keeps a priority for each thread, and weighs whole sessions against each other before that.
    for (const thread of isLinux ? readdirSync('/proc/self/task') : [0]) {
      ifAllowed(() => setPriority(Number(thread), priority));
    }
    if (isLinux && Number(statFields('self')[3]) === process.pid) {
      ifAllowed(() => writeFileSync('/proc/self/autogroup', `${priority}`));
    }
  }
}

/** Unix lets only root raise a priority again. The agent then works on at the low one. */
function ifAllowed(change: () => void): void {
  try {
    change();
  } catch {}
}
