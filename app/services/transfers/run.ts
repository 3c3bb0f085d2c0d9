import { setMaxListeners } from 'node:events';
import { coalesced } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { errorView, remediesView } from '../../api/remedies.ts';
import type { Transfer } from '../../api/views.ts';
import { textOf } from '../../base/remedies.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Progress } from '../../reading/progress.ts';
import type { Job } from './jobs.ts';

const REPORT_EVERY_MS = 200;
/** Bytes come a chunk at a time, so a slow transfer needs a longer look. */
const SPEED_OVER = { ms: 3000, bytes: 4 * CHUNK_BYTES, mostMs: 30_000 };
const MOST_NOTICES = 100;

/** Runs a job, and keeps `transfer` true to it. An abort leaves the state to whoever aborted. Never throws. */
export async function runJob(
  clock: Clock,
  transfer: Transfer,
  job: Job,
  signal: AbortSignal,
  report: () => void,
): Promise<unknown> {
  const startedAt = clock.monotonic();
  let samples = [{ at: startedAt, bytes: 0 }];
  const reportSoon = coalesced(clock, REPORT_EVERY_MS, () => {
    if (transfer.state !== 'running' || signal.aborted) return;
    const now = { at: clock.monotonic(), bytes: transfer.doneBytes };
    const [oldest = now] = samples;
    const counts = ({ at, bytes }: typeof now) =>
      now.at - at < (now.bytes - bytes < SPEED_OVER.bytes ? SPEED_OVER.mostMs : SPEED_OVER.ms);
    samples = [...samples.filter(counts), now];
    transfer.bytesPerSecond = Math.max(0, Math.round(((now.bytes - oldest.bytes) * 1000) / (now.at - oldest.at)) || 0);
    report();
    if (transfer.bytesPerSecond > 0) reportSoon();
  });
  const progress: Progress = {
    signal,
    begin(label, totalBytes) {
      Object.assign(transfer, { label, totalBytes, doneBytes: 0, from: { local: 0, ring: 0, archive: 0 } });
      reportSoon();
    },
    advance(bytes, from) {
      transfer.doneBytes += bytes;
      transfer.from[from] += bytes;
      transfer.waiting = undefined;
      reportSoon();
    },
    waiting(reason) {
      transfer.waiting = reason;
      reportSoon();
    },
    notice(words) {
      const text = textOf(words);
      if (transfer.notices.length >= MOST_NOTICES || transfer.notices.includes(text)) return;
      transfer.notices.push(text);
      Object.assign(transfer, remediesView([{ message: '', remedies: transfer.remedies }, words]));
    },
  };
  setMaxListeners(0, signal);
  Object.assign(transfer, { state: 'running', error: undefined, notices: [], remedies: undefined });
  report();
  try {
    const outcome = await job(progress);
    const seconds = Math.round(clock.monotonic() - startedAt) / 1000;
    for (const message of outcome.problems) progress.notice({ message, remedies: outcome.remedies });
    Object.assign(transfer, {
      state: 'done',
      label: outcome.name,
      result: { ...outcome, seconds, from: transfer.from },
    });
    return undefined;
  } catch (error) {
    if (signal.aborted) return undefined;
    transfer.state = 'failed';
    transfer.error = errorView(error);
    return error;
  } finally {
    Object.assign(transfer, { bytesPerSecond: 0, waiting: undefined });
  }
}
