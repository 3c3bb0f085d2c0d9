import type { BytesFrom } from '../api/views.ts';
import type { Words } from '../base/remedies.ts';

/** How a running transfer reports on itself. */
export interface Progress {
  signal: AbortSignal;
  /** Starts the count anew. */
  begin(label: string, totalBytes: number | null): void;
  advance(bytes: number, from: keyof BytesFrom): void;
  /** Why nothing is arriving. The next `advance` clears it. */
  waiting(reason: string): void;
  notice(words: Words): void;
}

/** For a read that nobody watches. */
export const unwatched = (signal: AbortSignal): Progress => ({
  signal,
  begin() {},
  advance() {},
  waiting() {},
  notice() {},
});
