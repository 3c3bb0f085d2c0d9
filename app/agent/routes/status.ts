import type { Status } from '../../api/views.ts';
import { VERSION } from '../../base/version.ts';
import { shrinkDisksTo } from '../../services/disks/in-agent.ts';
import { diskSpaceAt } from '../../store/drive.ts';
import type { Parts } from '../parts.ts';

export function serveStatus(parts: Parts, onStopRequest: () => void): () => Status {
  const { api, ring, store, donation, settings, catalog, home } = parts;
  // The count allows for the index's growth, so it can run a little ahead of the donation, which real use never does.
  const usedBytes = () => Math.ceil(Math.min(donation.bytes, store.space?.usedBytes ?? 0));
  const status = (): Status => ({
    peerId: ring.peerId,
    memberName: ring.members.profileOf(ring.peerId).name,
    version: VERSION,
    pid: process.pid,
    home,
    sharing: ring.isSharing,
    wasRemoved: ring.members.wasRemoved,
    addresses: ring.addresses,
    bulkPort: ring.bulkPort,
    members: ring.expected().length,
    membersOnline: ring.presence.online().length,
    donatedBytes: donation.bytes,
    usedBytes: usedBytes(),
    homeCacheBytes: store.shelf?.bytesIn.home ?? 0,
    localCacheBytes: store.shelf?.bytesIn.local ?? 0,
    localSharePercent: settings.values.localSharePercent,
    storeDir: donation.folder,
    donationChosen: settings.values.donationChosen,
    datasets: catalog.index.count,
    paused: parts.governor.paused,
    holds: parts.governor.holds,
  });
  store.events.on('changed', () => ring.presence.describe({ usedBytes: usedBytes() }));

  api.serve('status', status);
  api.serve('stop', () => {
    setImmediate(onStopRequest);
    return null;
  });
  api.serve('diskSpace', ({ dir }) => diskSpaceAt(dir ?? donation.folder));
  api.serve('donate', async (change, signal) => {
    const keepBytes = await donation.roomAfter(change);
    if (store.shelf && keepBytes < donation.bytes) await shrinkDisksTo(keepBytes, parts.disks, store, signal);
    const job = { keepBytes, handsOverCache: change.handOver, signal };
    await parts.handOver.before(job, () => donation.change(change, signal).finally(() => ring.publishProfile()));
    await ring.announce();
    return status();
  });
  return status;
}
