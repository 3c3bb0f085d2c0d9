import type { BytesFrom } from '../../api/views.ts';

export interface Timing {
  from: BytesFrom;
  firstChunkSeconds: number;
  seconds: number;
}

/** Times chunks as they come from an archive. */
export class Stopwatch {
  timing: Timing | undefined;
  readonly #startedAt = performance.now();

  arrived(bytes: number): void {
    const seconds = (performance.now() - this.#startedAt) / 1000;
    const { from, firstChunkSeconds = seconds } = this.timing ?? {};
    this.timing = { from: { local: 0, ring: 0, archive: (from?.archive ?? 0) + bytes }, firstChunkSeconds, seconds };
  }
}
