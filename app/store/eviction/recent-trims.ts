import type { Trim } from '../../api/caching.ts';
import type { Trimmed } from './eviction.ts';

const TRIMS_KEPT = 50;

/** What the home cache has lately given up, newest first. Trims that follow on each other count as one. */
export class RecentTrims {
  readonly all: Trim[] = [];

  add({ dataset, cache, bytes, reason }: Trimmed, at: number): void {
    if (cache === 'local') return;
    const isSame = this.all[0]?.dataset === dataset && this.all[0].reason === reason;
    this.all.unshift({ at, dataset, reason, bytes: bytes + ((isSame && this.all.shift()?.bytes) || 0) });
    this.all.splice(TRIMS_KEPT);
  }
}
