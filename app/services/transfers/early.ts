// Which transfers let small files come with their probes, and how their reads are given those.
import type { Clock } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { Archives } from '../../archives/source.ts';
import type { Disk } from '../../base/machine.ts';
import { idOf } from '../../catalog/ids.ts';
import { EarlyFiles } from '../../reading/opening/early-files.ts';
import type { DatasetRequest, OpenedPage } from '../../reading/opening/opened.ts';
import type { Overflows } from '../../reading/opening/overflows.ts';

export interface EarlyParts {
  clock: Clock;
  disk: Disk;
  ring: Pick<Ring, 'nearest' | 'peerId'>;
  archives: Pick<Archives, 'read'>;
  overflows: Overflows;
  governor: { traffic: { received(bytes: number, whose: 'own', signal: AbortSignal): Promise<void> } };
}

/** For `work` that goes on to read every file of what it opens. */
export async function withEarlyFiles<Result>(
  parts: EarlyParts,
  request: DatasetRequest,
  signal: AbortSignal,
  work: (request: DatasetRequest) => Promise<Result>,
): Promise<Result> {
  const { governor, overflows, ring } = parts;
  // Other donors would share the fetching, and draw the same files again.
  if (ring.nearest(idOf(''), 2).some((donor) => donor !== ring.peerId)) return work(request);
  const early = new EarlyFiles(parts, overflows.newFolder(), (bytes) =>
    governor.traffic.received(bytes, 'own', signal),
  );
  try {
    return await work({ ...request, early });
  } finally {
    await early.delete();
  }
}

/** The options with which a read of the page takes those of its files that have come already. */
export function sourceOf(
  { archives }: EarlyParts,
  { interest, layout }: OpenedPage,
  { early }: Pick<DatasetRequest, 'early'>,
) {
  // Whoever brings a way to read is asked for every chunk, and a lock's file may have no archive.
  const mayTake =
    interest && early?.hasAny(layout.files) && layout.files.every(({ url, size }) => url !== '' || size === 0);
  if (!mayTake || !early) return { interest, earlyMsPerByte: undefined };
  const read = early.before(interest.read ?? archives.read);
  return { interest: { ...interest, read }, earlyMsPerByte: early.msFor(layout.files) / layout.bytes };
}
