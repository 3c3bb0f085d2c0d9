import type { Ring } from '../../p2p/ring.ts';
import { inOrder } from '../base/flow.ts';
import { needsOwnAccess } from '../catalog/manifest.ts';
import { isSlow } from '../ring/donor/standing.ts';
import type { Wanted } from '../ring/fetching/archive-chunks.ts';
import type { Fetcher } from '../ring/fetching/fetcher.ts';
import { FORWARDED_RANGE_CHUNKS } from '../ring/fetching/protocol.ts';
import { rangeLength } from '../ring/placement/ranges.ts';
import { type Forwarded, ForwardedRange, type RangeParts, type Read } from './forwarded-range.ts';

export type { Forwarded };

/** A donor fetches one while the one before it waits for the reader. */
const RANGES_PER_DONOR = 2;
const TAKEN_AT_ONCE = 4;
/** A shorter wait for a range's first chunk may be the donor's own. */
const TELLING_WAIT_MS = 500;
/** Ranges are read in turn, so all go at the pace of a donor that takes this much longer than another. */
const LAGGING = { times: 3, plusMs: 3000 };
const WATCH_EVERY_MS = 500;

interface Parts extends RangeParts {
  ring: Pick<Ring, 'donors' | 'peerId' | 'presence' | 'rpc'>;
  fetcher: Pick<Fetcher, 'fetch'>;
}

/**
 * A collective download of what the ring will not keep (FreeLoader, section 4.1.2): the donors fetch ranges in turn, a
 * little ahead of the reader. What one of them fails to bring, the reader fetches, and the archive's word to it is final.
 */
export async function* forwardedFetch(
  parts: Parts,
  read: Read,
  wanted: Wanted[],
  forwarders: string[],
): AsyncGenerator<Forwarded> {
  const mayBeOffered = ({ ordinal }: Forwarded) =>
    forwarders.length > 0 && read.layout.pieces(ordinal).some(({ file }) => needsOwnAccess(file));
  let done = 0;
  for await (const chunk of inTurns(parts, read, wanted, forwarders, { isForSpeed: true })) {
    // The reader may lack the login or mount that a donor has offered.
    if ('failure' in chunk && mayBeOffered(chunk)) break;
    done++;
    yield chunk;
  }
  yield* inTurns(parts, read, wanted.slice(done), forwarders, { isForSpeed: false });
}

/** With `isForSpeed`, a donor is used only for as long as that makes the read quicker. */
async function* inTurns(
  parts: Parts,
  read: Read,
  wanted: Wanted[],
  forwarders: string[],
  { isForSpeed }: { isForSpeed: boolean },
): AsyncGenerator<Forwarded> {
  const { clock, ring, fetcher } = parts;
  const fetchHere = (chunks: Wanted[]) => fetcher.fetch(read.layout, chunks, read.signal, read.onWait);
  const donors = new Set(forwarders.filter((donor) => !isForSpeed || !isSlow(ring, donor)));
  const length = rangeLength(wanted.length, Math.max(1, donors.size), FORWARDED_RANGE_CHUNKS);
  // One donor is no quicker than the reader alone.
  const leastDonors = isForSpeed ? 2 : 1;
  if (isForSpeed && wanted.length <= length) donors.clear();
  const left = [...wanted];
  const open: ForwardedRange[] = [];
  const rangesOf = (donor: string) => open.filter((range) => range.donor === donor);
  const topUp = () => {
    while (left.length > 0 && donors.size >= leastDonors) {
      const donor = [...donors].reduce((a, b) => (rangesOf(b).length < rangesOf(a).length ? b : a));
      const earlier = rangesOf(donor);
      if (earlier.length >= RANGES_PER_DONOR) return;
      open.push(new ForwardedRange(parts, read, donor, left.splice(0, length), earlier.at(-1)?.fetched));
    }
  };
  let last: ForwardedRange | undefined;
  const dropIfBehind = () => {
    const [awaited] = open;
    if (!isForSpeed || !awaited) return;
    if (!isSlow(ring, awaited.donor) && ![last, ...open].some((other) => other && lags(read, awaited, other))) return;
    donors.delete(awaited.donor);
    for (const range of rangesOf(awaited.donor)) range.end();
  };
  topUp();
  const watch = open.length > 0 ? clock.setInterval(dropIfBehind, WATCH_EVERY_MS).unref() : undefined;
  try {
    for (let range = open[0]; range; range = open[0]) {
      let taken = 0;
      for await (const chunk of inOrder(range.chunks, () => TAKEN_AT_ONCE, range.take.bind(range))) {
        if (!chunk) break;
        taken++;
        yield chunk;
      }
      last = open.shift();
      range.end();
      read.signal.throwIfAborted();
      if (taken < range.chunks.length) donors.delete(range.donor);
      else if (isForSpeed && isLatencyBound(range, donors.size)) donors.clear();
      topUp();
      yield* fetchHere(range.chunks.slice(taken));
    }
  } finally {
    clock.clear(watch);
    for (const range of open) range.end();
  }
  yield* fetchHere(left);
}

/** Only parts of one file compare: another file may be on tape, and small ones take a request each. */
function lags({ layout }: Read, range: ForwardedRange, other: ForwardedRange): boolean {
  if (range.isWhole || !other.isWhole) return false;
  const blobs = new Set([...range.chunks, ...other.chunks].map(({ ordinal }) => layout.blobAt(ordinal)));
  const expectedMs = other.spentMs * Math.max(1, range.chunks.length / other.chunks.length);
  return blobs.size === 1 && range.spentMs > LAGGING.times * expectedMs + LAGGING.plusMs;
}

/** Whether one long request would be quicker than so many donors' short ones. */
function isLatencyBound({ timing, chunks }: ForwardedRange, donors: number): boolean {
  if (!timing || chunks.length < 2) return false;
  const chunkMs = timing.flowMs / (chunks.length - 1);
  return timing.waitMs - chunkMs > Math.max(TELLING_WAIT_MS, (donors - 1) * chunks.length * chunkMs);
}
