import { z } from 'zod';
import { successes } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import type { Replies } from '../../api/contract.ts';
import { idOf } from '../../catalog/ids.ts';
import type { Reading } from '../../reading/reader.ts';
import { frameFor, HOUR_MS, rowSchema, summarise } from './summary.ts';
import type { Tallies } from './tallies.ts';

const MOST_ROWS = 5000;

const historyRows = procedure({
  name: 'history.rows/1',
  request: z.object({ since: z.int(), stepMs: z.int().min(HOUR_MS) }),
  reply: z.array(rowSchema).max(MOST_ROWS),
  deadlineMs: 3000,
});

const archiveOf = (url: string) => idOf(URL.parse(url)?.host).slice(0, 6);

type RingView = Pick<Ring, 'clock' | 'peerId' | 'presence' | 'rpc'>;

/** Keeps the figures behind the window's charts, and gathers the other members'. */
export class History {
  readonly #ring: RingView;
  readonly #tallies: Tallies;

  constructor(ring: RingView, tallies: Tallies) {
    this.#ring = ring;
    this.#tallies = tallies;
    ring.rpc.serve(historyRows, ({ since, stepMs }) => tallies.rows(since, stepMs, MOST_ROWS));
  }

  served(servedBytes: number, peerId: string): void {
    if (peerId !== this.#ring.peerId) this.#tallies.add(this.#ring.clock.now(), '', { servedBytes });
  }

  fetched({ url, bytes, totalMs }: { url: string; bytes: number; totalMs: number }): void {
    if (!url || bytes <= 0) return;
    this.#tallies.add(this.#ring.clock.now(), archiveOf(url), { archiveBytes: bytes, archiveMs: totalMs });
  }

  read({ layout, from, startedAt, isStaging, wantedBytes = Number.POSITIVE_INFINITY }: Reading): void {
    const [url, now] = [layout.files[0]?.url, this.#ring.clock.now()];
    const cachedBytes = from.local + from.ring;
    // Added files have no archive to be spared, and a stage would not have been asked of one.
    if (!url || isStaging || cachedBytes === 0) return;
    const savedMs = (Math.max(0, now - startedAt) * cachedBytes) / (cachedBytes + from.archive);
    this.#tallies.add(now, archiveOf(url), { savedBytes: Math.min(cachedBytes, wantedBytes), savedMs });
  }

  async view(span: Parameters<typeof frameFor>[0]): Promise<Replies['history']> {
    const ring = this.#ring;
    const frame = frameFor(span, new Date(ring.clock.now()));
    const others = ring.presence.online().filter((peerId) => peerId !== ring.peerId);
    const theirs = await successes(others.map((peerId) => ring.rpc.call(peerId, historyRows, frame)));
    return summarise(frame, this.#tallies.rows(frame.since, frame.stepMs, MOST_ROWS), theirs);
  }
}
