import type { BytesFrom } from '../api/views.ts';

/** How a running transfer reports on itself. */
export interface Progress {
  signal: AbortSignal;
  /** Starts the count anew. */
  begin(label: string, totalBytes: number | null): void;
  advance(bytes: number, from: keyof BytesFrom): void;
  /** Why nothing is arriving. The next `advance` clears it. */
  waiting(reason: string): void;
  notice(text: string): void;
}

/** For a read that nobody watches. */
export const unwatched = (signal: AbortSignal): Progress => ({
  signal,
  begin() {},
  advance() {},
  waiting() {},
  notice() {},
});
