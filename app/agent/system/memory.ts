import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const QUIET_SHARE_OF_CORE = 0.03;
/** Once spare buffers have been freed, and again once idle channels have closed. */
const TRIM_AFTER_MS = [7000, 70_000];
const WORTH_TRIMMING_BYTES = 6e6;

/** Gives memory back after work. Left alone, an idle process allocates too little for its garbage ever to be collected. */
export class MemoryTrimmer {
  #last = { at: performance.now(), cpuMs: 0 };
  #quietMs = 0;
  #leastBytes = 0;
  #hasGrown = false;
  #collect: ((options: object) => void) | undefined;

  /** Call every few seconds. */
  tick(): void {
    const [now, quietBefore] = [measure(), this.#quietMs];
    const elapsedMs = now.at - this.#last.at;
    const isQuiet = now.cpuMs - this.#last.cpuMs < QUIET_SHARE_OF_CORE * elapsedMs;
    this.#last = now;
    this.#quietMs = isQuiet ? quietBefore + elapsedMs : 0;
    const due = TRIM_AFTER_MS.findIndex((afterMs) => quietBefore < afterMs && afterMs <= this.#quietMs);
    if (due < 0) return;
    const hasGrown = process.memoryUsage.rss() > this.#leastBytes + WORTH_TRIMMING_BYTES;
    if (hasGrown || (this.#hasGrown && due > 0)) this.#trim();
    this.#hasGrown = due === 0 && (hasGrown || this.#hasGrown);
  }

  #trim(): void {
    setFlagsFromString('--expose-gc');
    this.#collect ??= runInNewContext('globalThis.gc');
    // This flavour also shrinks the heap.
    this.#collect?.({ type: 'major', execution: 'sync', flavor: 'last-resort' });
    this.#leastBytes = process.memoryUsage.rss();
    this.#last = measure();
  }
}

function measure() {
  const { user, system } = process.cpuUsage();
  return { at: performance.now(), cpuMs: (user + system) / 1000 };
}
