import { join } from 'node:path';
import { z } from 'zod';
import { successes } from '../../../p2p/async.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import { idOf } from '../../catalog/ids.ts';
import { frameFor, HOUR_MS, rowSchema, summarise } from '../history/summary.ts';
import { Tallies } from '../history/tallies.ts';
import type { Parts } from '../parts.ts';

const MOST_ROWS = 5000;

const historyRows = procedure({
  name: 'history.rows/1',
  request: z.object({ since: z.int(), stepMs: z.int().min(HOUR_MS) }),
  reply: z.array(rowSchema).max(MOST_ROWS),
  deadlineMs: 3000,
});

const archiveOf = (url: string) => idOf(URL.parse(url)?.host).slice(0, 6);

/** Keeps the history behind the window's charts. Returns the function that stops it. */
export function serveHistory({ home, log, api, ring, donor, reader, chunks }: Parts): () => void {
  const tallies = new Tallies(join(home, 'history.db'), log);

  donor.events.on(
    'served',
    (servedBytes, peerId) => peerId === ring.peerId || tallies.add(Date.now(), '', { servedBytes }),
  );
  chunks.events.on('fetched', ({ url, bytes, totalMs }) => {
    if (url && bytes > 0) tallies.add(Date.now(), archiveOf(url), { archiveBytes: bytes, archiveMs: totalMs });
  });
  reader.events.on('ended', ({ layout, from, startedAt, isStaging, wantedBytes = Number.POSITIVE_INFINITY }) => {
    const url = layout.files[0]?.url;
    const cachedBytes = from.local + from.ring;
    // Added files have no archive to be spared, and a stage would not have been asked of one.
    if (!url || isStaging || cachedBytes === 0) return;
    const savedMs = (Math.max(0, Date.now() - startedAt) * cachedBytes) / (cachedBytes + from.archive);
    tallies.add(Date.now(), archiveOf(url), { savedBytes: Math.min(cachedBytes, wantedBytes), savedMs });
  });

  ring.rpc.serve(historyRows, ({ since, stepMs }) => tallies.rows(since, stepMs, MOST_ROWS));
  api.serve('history', async ({ span }) => {
    const frame = frameFor(span, new Date());
    const others = ring.presence.online().filter((peerId) => peerId !== ring.peerId);
    const theirs = await successes(others.map((peerId) => ring.rpc.call(peerId, historyRows, frame)));
    return summarise(frame, tallies.rows(frame.since, frame.stepMs, MOST_ROWS), theirs);
  });
  return () => tallies.close();
}
