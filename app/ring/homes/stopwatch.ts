import type { Clock } from '../../../p2p/ports.ts';
import type { BytesFrom } from '../../api/views.ts';

export interface Timing {
  from: BytesFrom;
  firstChunkSeconds: number;
  seconds: number;
}

/** Times chunks as they come from an archive. */
export class Stopwatch {
  timing: Timing | undefined;
  readonly #clock: Clock;
  readonly #startedAt: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#startedAt = this.#clock.monotonic();
  }

  arrived(bytes: number): void {
    const seconds = (this.#clock.monotonic() - this.#startedAt) / 1000;
    const { from, firstChunkSeconds = seconds } = this.timing ?? {};
    this.timing = { from: { local: 0, ring: 0, archive: (from?.archive ?? 0) + bytes }, firstChunkSeconds, seconds };
  }
}
