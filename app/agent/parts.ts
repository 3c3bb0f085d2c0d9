// The composition root: it makes every part and hands each the others that it needs.
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { RecordLog } from '../../p2p/log/record-log.ts';
import { Ring } from '../../p2p/ring.ts';
import { ApiServer } from '../api/server.ts';
import { createArchives } from '../archives/archives.ts';
import { SPENDING } from '../archives/http/rate-budget.ts';
import { Catalog } from '../catalog/catalog.ts';
import { Finder } from '../catalog/finder.ts';
import { Opener } from '../reading/opening/opener.ts';
import { Reader } from '../reading/reader.ts';
import { RingChunks } from '../reading/ring-chunks.ts';
import { CacheEvents } from '../ring/cooperation/events.ts';
import { Donor } from '../ring/donor/donor.ts';
import { ArchiveChunks } from '../ring/fetching/archive-chunks.ts';
import { ConnectionCap } from '../ring/fetching/connection-cap.ts';
import { Fetcher } from '../ring/fetching/fetcher.ts';
import { RecentChunks } from '../ring/fetching/recent-chunks.ts';
import { CacheState } from '../ring/holders/cache-state.ts';
import { Metadata } from '../ring/metadata/metadata.ts';
import { MetadataStore } from '../ring/metadata/metadata-store.ts';
import { Replicas } from '../ring/metadata/replicas.ts';
import { HandOver } from '../ring/protection/hand-over.ts';
import { Protector } from '../ring/protection/protector.ts';
import { Reliability } from '../ring/protection/reliability.ts';
import { Scrub } from '../ring/protection/scrub.ts';
import { Upkeep } from '../ring/protection/upkeep.ts';
import { createDisks } from '../services/disks/in-agent.ts';
import { Getter } from '../services/transfers/get.ts';
import { jobFor } from '../services/transfers/jobs.ts';
import { TransferQueue } from '../services/transfers/queue.ts';
import { Registrar } from '../services/transfers/registrar.ts';
import { Stager } from '../services/transfers/stage.ts';
import { Donation } from '../store/donation.ts';
import type { Guidance } from '../store/eviction/eviction.ts';
import { CacheHistory } from '../store/eviction/history.ts';
import { Store } from '../store/store.ts';
import { Governor } from './governor/governor.ts';
import { GovernorSettings } from './governor/settings.ts';
import { Settings } from './settings.ts';
import { openLog } from './system/log.ts';
import type { Unattended } from './unattended.ts';

export interface AgentOptions extends Unattended {
  home: string;
  /** These two are kept for later runs. */
  listen?: { host: string; port?: number };
  mdns?: boolean;
  trustedHosts: string[];
  /** Called when a client asks the agent to stop. */
  onStopRequest(): void;
}

export type Parts = Awaited<ReturnType<typeof makeParts>>;

export async function makeParts({ home, listen, mdns, trustedHosts, isClient }: AgentOptions) {
  const log = openLog(home);
  const settings = new Settings(home);
  const token = settings.values.apiToken ?? randomBytes(32).toString('hex');
  const api = new ApiServer(token, log);
  const unpaced = createArchives({
    home,
    trustedHosts: () => trustedHosts,
    tellRing: (news) => void ring.gossip.publish(SPENDING, news),
  });
  const [cacheHistory, cacheEvents] = [new CacheHistory(join(home, 'caching.db'), log), new CacheEvents()];
  const guidance: Guidance = {
    history: cacheHistory,
    settings: () => settings.values.caching,
    trimmed: (trim) => cacheEvents.emit('trimmed', trim),
  };
  const store = new Store((dataset) => catalog.isIrreplaceable(dataset), guidance, log);
  const limits = new GovernorSettings(home);
  const donation = new Donation(home, settings, store, () => limits.values.freeSpaceFloorBytes);
  const ring: Ring = await Ring.open({
    folder: home,
    host: listen?.host ?? settings.values.listenHost,
    port: listen ? listen.port : settings.values.listenPort,
    useMdns: mdns ?? settings.values.mdns,
    profile: () => ({
      name: settings.values.memberName ?? hostname(),
      donatedBytes: store.shelf && !isClient ? donation.bytes : 0,
      isClient,
    }),
    log,
  });
  const { rpc } = ring;
  ring.gossip.subscribe(SPENDING, (news) => news.forEach((each) => void unpaced.budget.hear(each)));
  const privateLog = new RecordLog(join(home, 'private.db'), () => ring.signer);
  const catalog: Catalog = new Catalog(home, ring, privateLog);
  catalog.events.on('changed', (datasets) => store.space?.review(datasets));
  const catchUp = (limitMs: number) => ring.neighbours.catchUp(limitMs);
  const finder = new Finder({ catalog, canonical: (source) => unpaced.canonical(source), catchUp });
  const metadata = new Metadata(new MetadataStore(join(home, 'datasets.db')), ring, store, catalog);
  const replicas = new Replicas(ring, metadata);
  const cacheState = new CacheState({ ring, catalog, metadata, store });
  const donor = new Donor(ring, store, unpaced);
  const governor = new Governor({ settings: limits, ring, donation, donor, log });
  const archives = { ...unpaced, read: governor.paced(unpaced.read) };
  const handOver = new HandOver({ ring, store, catalog, metadata, donor, governor });
  const cap = new ConnectionCap(ring);
  const chunks = new ArchiveChunks(cap);
  const recent = new RecentChunks();
  const fetcher = new Fetcher({ rpc, metadata, archives, chunks, recent });
  const reader = new Reader({
    ring,
    store,
    metadata,
    replicas,
    fetcher,
    recent,
    ringChunks: new RingChunks(ring, governor.traffic.limits.down),
  });
  const opener = new Opener({ ring, store, catalog, finder, metadata, replicas, archives, cap, reader, cacheState });
  const registrar = new Registrar({ ring, catalog, replicas });
  const reliability = new Reliability(home, ring);
  const protector = new Protector({ ring, catalog, metadata, replicas, reader, reliability });
  const untilBackgroundTurn = (signal: AbortSignal) => governor.untilBackgroundTurn(signal);
  const upkeep = new Upkeep({ ring, catalog, metadata, reliability, protector, cacheState, untilBackgroundTurn, log });
  const scrub = new Scrub({ home, store, upkeep, untilBackgroundTurn });
  const getter = new Getter({ ring, opener, registrar, metadata, reader });
  const stager = new Stager({
    ring,
    opener,
    registrar,
    metadata,
    reader,
    fetcher,
    cacheState,
    catalog,
    protector,
    upkeep,
  });
  const queue = new TransferQueue(
    join(home, 'transfers.db'),
    (request) => jobFor({ ring, archives, catalog, metadata, opener, getter, stager, finder, cacheState }, request),
    log,
  );
  const disks = createDisks({ home, ring, store, log, availabilityOf: (peerId) => reliability.availabilityOf(peerId) });
  return {
    ...{ governor, handOver },
    disks,
    ...{ cacheHistory, cacheEvents },
    ...{ reliability, protector, upkeep, scrub },
    ...{ home, log, settings, token, api, archives, store, donation, ring, privateLog, catalog, finder, metadata },
    ...{ replicas, cacheState, donor, cap, chunks, fetcher, reader, opener, registrar, getter, stager, queue },
  };
}
