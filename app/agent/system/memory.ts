import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { ignore } from '../../../p2p/async.ts';

const QUIET_SHARE_OF_CORE = 0.03;
/** Spare buffers have been freed by then, and threads have ended. */
const SWEEP_AFTER_MS = 7000;
/**
 * A full collection costs as much as a minute and a half of rest, and leaves the code cold for the next read. So it
 * waits until idle channels have closed, and no next read is likely, unless much is to be had.
 */
const COLLECT_AFTER_MS = 100_000;
const WORTH_COLLECTING_BYTES = { soon: 48e6, later: 4e6 };

/** Gives memory back after work. Left alone, an idle process allocates too little for its garbage ever to be collected. */
export class MemoryTrimmer {
  #last = measure();
  #quietMs = 0;
  /** After the last full collection. What the start leaves behind is always worth one. */
  #keptBytes = Number.NEGATIVE_INFINITY;
  #collect: ((options: object) => void) | undefined;
  #release: Promise<(() => void) | undefined> | undefined;

  /** Call every few seconds. */
  tick(): void {
    const [now, quietBefore] = [measure(), this.#quietMs];
    const elapsedMs = now.at - this.#last.at;
    const isQuiet = now.cpuMs - this.#last.cpuMs < QUIET_SHARE_OF_CORE * elapsedMs;
    this.#last = now;
    this.#quietMs = isQuiet ? quietBefore + elapsedMs : 0;
    const isDue = (afterMs: number) => quietBefore < afterMs && afterMs <= this.#quietMs;
    if (isDue(SWEEP_AFTER_MS)) void this.#trim(WORTH_COLLECTING_BYTES.soon);
    else if (isDue(COLLECT_AFTER_MS)) void this.#trim(WORTH_COLLECTING_BYTES.later);
  }

  async #trim(worthBytes: number): Promise<void> {
    setFlagsFromString('--expose-gc');
    this.#collect ??= runInNewContext('globalThis.gc');
    this.#collect?.({ type: 'minor' });
    if (heldBytes() > this.#keptBytes + worthBytes) {
      // This flavour also shrinks the heap.
      this.#collect?.({ type: 'major', execution: 'sync', flavor: 'last-resort' });
      this.#keptBytes = heldBytes();
    }
    this.#release ??= mallocTrim().catch(ignore);
    (await this.#release)?.();
    this.#last = measure();
  }
}

/** Glibc keeps what is freed below anything that is still in use: some 30 MB after a read. Others have no such call. */
async function mallocTrim(): Promise<(() => void) | undefined> {
  if (process.platform !== 'linux') return undefined;
  const { default: koffi } = await import('koffi');
  const trim = koffi.load(null).func('malloc_trim', 'int', ['size_t']);
  return () => trim(0);
}

function heldBytes(): number {
  const { total_physical_size: heap, external_memory: buffers } = getHeapStatistics();
  return heap + buffers;
}

function measure() {
  const { user, system } = process.cpuUsage();
  return { at: performance.now(), cpuMs: (user + system) / 1000 };
}
