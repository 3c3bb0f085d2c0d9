import { mkdirSync } from 'node:fs';
import { listenOnKeptPort } from '../../p2p/network/listening.ts';
import { removeEndpoint, writeEndpoint } from '../api/endpoint.ts';
import { diskError } from '../base/files.ts';
import { serveAsHome } from '../ring/homes/home.ts';
import { serveStandby } from '../services/transfers/standby.ts';
import { lockHome } from './lock.ts';
import { type AgentOptions, makeParts } from './parts.ts';
import { serveCaching } from './routes/caching.ts';
import { serveDatasets } from './routes/datasets.ts';
import { serveDisks } from './routes/disks.ts';
import { serveEvents } from './routes/events.ts';
import { serveGateway } from './routes/gateway.ts';
import { serveGovernor } from './routes/governor.ts';
import { serveHistory } from './routes/history.ts';
import { serveMembers } from './routes/members.ts';
import { serveProtection } from './routes/protection.ts';
import { serveRemoval } from './routes/removal.ts';
import { serveSources } from './routes/sources.ts';
import { serveStatus } from './routes/status.ts';
import { serveTransfers } from './routes/transfers.ts';
import { admitGuests, setUp, withClientDefaults } from './unattended.ts';

/** Resolves when the agent is in its ring and answers on the local API. */
export async function startAgent(given: AgentOptions) {
  const options = withClientDefaults(given);
  const { home, listen, mdns } = options;
  try {
    mkdirSync(home, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw diskError(error, `use ${home}`);
  }
  const lock = await lockHome(home);
  const parts = await makeParts(options);
  const { api, ring, settings, donation, queue, token, log } = parts;

  serveAsHome({ ...parts, onDownloaded: (layout, timing) => parts.cacheEvents.emit('downloaded', layout, timing) });
  const status = serveStatus(parts, options.onStopRequest);
  serveEvents(parts, status);
  serveMembers(parts, status);
  serveRemoval(parts);
  serveDatasets(parts);
  serveTransfers(parts);
  serveProtection(parts);
  serveSources(parts);
  const stopStandby = serveStandby(parts);
  serveDisks(parts);
  serveGateway(parts, status);
  serveGovernor(parts, status);
  const stopHistory = serveHistory(parts);
  const stopCaching = serveCaching(parts);

  await donation.open();
  await parts.disks.start();
  await ring.start();
  await setUp(parts, options);
  const port = await listenOnKeptPort(settings.values.apiPort, (each) => api.listen(each));
  const listening = listen ? { listenHost: listen.host, listenPort: listen.port } : {};
  settings.update({ apiPort: port, apiToken: token, mdns: mdns ?? settings.values.mdns, ...listening });
  const dismissGuests = options.isShared ? admitGuests(parts, port) : undefined;
  writeEndpoint(home, { port, token, pid: process.pid });
  parts.governor.start();
  queue.open();
  log.info({ peerId: ring.peerId }, 'Started');

  async function stop(): Promise<void> {
    // First, so that a client that loses its feed can tell a stop from a crash.
    removeEndpoint(home);
    dismissGuests?.();
    api.close();
    stopStandby();
    parts.governor.stop();
    await queue.close();
    await Promise.all([parts.scrub, parts.upkeep, parts.reliability].map((part) => part.close()));
    await parts.disks.stop();
    await ring.stop();
    await donation.close();
    stopCaching();
    stopHistory();
    await parts.archives.close();
    for (const database of [parts.metadata.known, parts.catalog.index, parts.privateLog, ring.records, lock])
      database.close();
    log.info({}, 'Stopped');
  }
  return { status, stop, log };
}
