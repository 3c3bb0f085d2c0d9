import type { Broken, Cooperation } from './cooperation.ts';
import type { EvictionPolicy, IsSpared } from './policy.ts';

/** How many entries one decision looks at. */
const LOOKAHEAD = 8;

/** What a cache holds of one dataset, counted in stripes from the dataset's start. */
export interface Holding {
  /** One past the last stripe held. */
  end: number;
  /** One past the prefix. Equal to `length` where there is no tail that could be hidden. */
  prefixEnd: number;
  length: number;
}

/** Take stripes from the end of this entry, but none before `floor`. */
export interface Cut {
  id: string;
  floor: number;
  reason: 'peers' | 'tail' | 'policy';
  /** How many entries take turns to make the room. */
  turns: number;
}

export interface Ranking {
  policy: EvictionPolicy;
  cooperation: Cooperation;
  holding(id: string): Holding;
}

/**
 * What to trim next. The policy names a victim, and entries that are no hotter than it may go in its place:
 * first what other donors have already trimmed (C2P), then tails beyond the prefix, in turn (FreeLoader).
 */
export function nextCut(ranking: Ranking, isSpared: IsSpared, nowMs: number): Cut | undefined {
  const victim = ranking.policy.victim(isSpared, nowMs);
  if (victim === undefined) return undefined;
  const isNoHotter = (id: string) => ranking.cooperation.isNoHotter(id, victim, nowMs);
  return (
    followPeers(ranking, isSpared, isNoHotter) ??
    longestTail(ranking, isSpared, isNoHotter, nowMs) ?? { id: victim, floor: 0, reason: 'policy', turns: 1 }
  );
}

/** What a donor tells its peers once it has trimmed a dataset to this. */
export const brokenAfter = (id: string, { end, prefixEnd }: Holding): Broken => ({
  id,
  inCache: Math.min(1, end / Math.max(1, prefixEnd)),
  intactEnd: end,
});

function followPeers({ cooperation, holding }: Ranking, isSpared: IsSpared, isNoHotter: IsSpared): Cut | undefined {
  const passed = new Set<string>();
  while (passed.size < LOOKAHEAD) {
    const broken = cooperation.mostBroken((id) => passed.has(id) || isSpared(id));
    if (broken === undefined) break;
    const { id, inCache, intactEnd } = broken;
    const floor = inCache < 1 ? 0 : intactEnd;
    if (holding(id).end <= floor) cooperation.caughtUp(id);
    else if (isNoHotter(id)) return { id, floor, reason: 'peers', turns: 1 };
    else passed.add(id);
  }
  return undefined;
}

function longestTail(ranking: Ranking, isSpared: IsSpared, isNoHotter: IsSpared, nowMs: number): Cut | undefined {
  const passed = new Set<string>();
  const tails: { id: string; floor: number; shareLeft: number }[] = [];
  while (passed.size < LOOKAHEAD) {
    const id = ranking.policy.victim((other) => passed.has(other) || isSpared(other), nowMs);
    if (id === undefined || !isNoHotter(id)) break;
    passed.add(id);
    const { end, prefixEnd, length } = ranking.holding(id);
    if (end > prefixEnd) tails.push({ id, floor: prefixEnd, shareLeft: (end - prefixEnd) / (length - prefixEnd) });
  }
  const [longest] = tails.sort((a, b) => b.shareLeft - a.shareLeft);
  return longest && { id: longest.id, floor: longest.floor, reason: 'tail', turns: tails.length };
}
