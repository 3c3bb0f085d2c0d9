// The composition root: it makes every part, from the bottom up, and hands each the others that it needs.

import { join } from 'node:path';
import { RecordLog } from '../../p2p/log/record-log.ts';
import { Ring } from '../../p2p/ring.ts';
import { createArchives } from '../archives/archives.ts';
import { Choices } from '../archives/choices.ts';
import { SPENDING } from '../archives/rate-budget.ts';
import { storageOn } from '../base/storage.ts';
import { VERSION } from '../base/version.ts';
import { Catalog } from '../catalog/catalog.ts';
import { checkpointRules } from '../catalog/checkpoint-rules.ts';
import type { Contents } from '../catalog/contents.ts';
import { Finder } from '../catalog/finder.ts';
import { forkCarried } from '../catalog/stranded.ts';
import { Trash } from '../catalog/trash.ts';
import { LeasedChunks } from '../reading/leased-chunks.ts';
import { serveOffers } from '../reading/opening/offers.ts';
import { Opener } from '../reading/opening/opener.ts';
import { Overflows } from '../reading/opening/overflows.ts';
import { RangeReader } from '../reading/ranges/range-reader.ts';
import { WholeFiles } from '../reading/ranges/whole-files.ts';
import { Reader } from '../reading/reader.ts';
import { RingChunks } from '../reading/ring-chunks.ts';
import { Reads } from '../reading/usage/reads.ts';
import { Speeds } from '../reading/usage/speeds.ts';
import { Peers } from '../ring/cooperation/peers.ts';
import { Prefetcher } from '../ring/cooperation/prefetch.ts';
import { Donor } from '../ring/donor/donor.ts';
import { ArchiveChunks } from '../ring/fetching/archive-chunks.ts';
import { ConnectionCap } from '../ring/fetching/connection-cap.ts';
import { Fetcher } from '../ring/fetching/fetcher.ts';
import { serveForwarding } from '../ring/fetching/forwarder.ts';
import { RecentChunks } from '../ring/fetching/recent-chunks.ts';
import { Checks } from '../ring/following/checks.ts';
import { BulkHas } from '../ring/holders/bulk-has.ts';
import { CacheState } from '../ring/holders/cache-state.ts';
import { HolderIndex } from '../ring/holders/index/holder-index.ts';
import { HolderTable } from '../ring/holders/index/holder-table.ts';
import { Keepers } from '../ring/holders/index/keepers.ts';
import { Reporter } from '../ring/holders/index/reporter.ts';
import { Ranking } from '../ring/holders/ranking.ts';
import { serveAsHome } from '../ring/homes/home.ts';
import { Borrower } from '../ring/lending/borrower.ts';
import { FileIndex } from '../ring/lending/file-index.ts';
import { IndexTable } from '../ring/lending/index-table.ts';
import { Keeping } from '../ring/lending/keeping.ts';
import { OwnEntries } from '../ring/lending/own-entries.ts';
import { Publisher } from '../ring/lending/publisher.ts';
import { Sweeper } from '../ring/lending/sweeper.ts';
import { Views } from '../ring/lending/views.ts';
import { Gatherer } from '../ring/metadata/gatherer.ts';
import { Metadata } from '../ring/metadata/metadata.ts';
import { MetadataStore } from '../ring/metadata/metadata-store.ts';
import { Pruner } from '../ring/metadata/pruner.ts';
import { Replicas } from '../ring/metadata/replicas.ts';
import { DropRule } from '../ring/moving/drop-rule.ts';
import { HandOver } from '../ring/moving/hand-over.ts';
import { Pins } from '../ring/protection/pins.ts';
import { Protector } from '../ring/protection/protector.ts';
import { Reliability } from '../ring/protection/reliability.ts';
import { Scrub } from '../ring/protection/scrub.ts';
import { Upkeep } from '../ring/protection/upkeep.ts';
import { Audit } from '../ring/seals/audit.ts';
import { Pages } from '../ring/seals/pages.ts';
import { Sealer } from '../ring/seals/sealer.ts';
import { FileSearch } from '../ring/search/file-search.ts';
import { PathIndexer } from '../ring/search/path-indexer.ts';
import { Caching } from '../services/datasets/caching.ts';
import { Datasets } from '../services/datasets/datasets.ts';
import { Following } from '../services/datasets/following.ts';
import { PastUses } from '../services/datasets/past-uses.ts';
import { RemoteLists } from '../services/datasets/remote-lists.ts';
import { Removing } from '../services/datasets/removing.ts';
import { Safekeeping } from '../services/datasets/safekeeping.ts';
import { createDisks, shrinkDisksTo } from '../services/disks/in-agent.ts';
import { Companions } from '../services/gateway/companions.ts';
import { Gateway } from '../services/gateway/gateway.ts';
import { KeptCopies } from '../services/gateway/kept-copies.ts';
import { KeptStandIn } from '../services/gateway/kept-stand-in.ts';
import { LeaseIndex } from '../services/gateway/lease-index.ts';
import { Leases } from '../services/gateway/leases.ts';
import { Links } from '../services/gateway/links.ts';
import { Metrics } from '../services/gateway/metrics.ts';
import { NameTimes } from '../services/gateway/mount/name-times.ts';
import { RingFolder } from '../services/gateway/mount/ring-folder.ts';
import { openOrRegister } from '../services/gateway/open-or-register.ts';
import { Paths } from '../services/gateway/paths.ts';
import { Runs } from '../services/gateway/proxy/runs.ts';
import { Resources } from '../services/gateway/resources.ts';
import { GatewaySettings } from '../services/gateway/settings.ts';
import { recordsCarried } from '../services/members/belongings.ts';
import { leaveRing } from '../services/members/leaving.ts';
import { Members } from '../services/members/members.ts';
import { checkArchive } from '../services/transfers/check.ts';
import { serveForecasts } from '../services/transfers/forecast.ts';
import { Getter } from '../services/transfers/get.ts';
import { type Job, jobFor, outcomeOf } from '../services/transfers/jobs.ts';
import { type QueueWork, TransferQueue } from '../services/transfers/queue.ts';
import { Registrar } from '../services/transfers/registrar.ts';
import { Rescue } from '../services/transfers/rescue.ts';
import { runJob } from '../services/transfers/run.ts';
import { Stager } from '../services/transfers/stage.ts';
import { dismiss, serveStandby } from '../services/transfers/standby.ts';
import { Donation } from '../store/donation.ts';
import type { Guidance } from '../store/eviction/eviction.ts';
import { CacheHistory } from '../store/eviction/history.ts';
import { RecentTrims } from '../store/eviction/recent-trims.ts';
import { SMALLEST_DONATION_BYTES, Store } from '../store/store.ts';
import { Doctor } from './doctor/doctor.ts';
import { Governor } from './governor/governor.ts';
import { GovernorSettings } from './governor/settings.ts';
import { AccessLog } from './history/access-log.ts';
import { History } from './history/history.ts';
import { Tallies } from './history/tallies.ts';
import type { Host } from './host.ts';
import { Settings } from './settings.ts';
import { statusOf } from './status.ts';
import type { Unattended } from './unattended.ts';
import { WindowFeed } from './window-feed.ts';

export interface AgentOptions extends Unattended {
  home: string;
  /** These three are kept for later runs. */
  listen?: { host: string; port?: number };
  /** Null forgets the address. */
  announce?: string | null;
  mdns?: boolean;
  trustedHosts: string[];
  /** Called when a client asks the agent to stop. */
  onStopRequest(): void;
}

export type Parts = Awaited<ReturnType<typeof makeParts>>;

export async function makeParts(host: Host, options: AgentOptions) {
  return withFigures(withGateway(withServices(withRing(withMetadata(await foundations(host, options))))));
}

/** What a member is on its own: settings, archives, store, catalog, and its place in the ring. */
async function foundations(host: Host, { home, listen, announce, mdns, trustedHosts, isClient }: AgentOptions) {
  const { clock, random, disk } = host;
  const log = host.openLog(home);
  const settings = new Settings(disk, home);
  const token = settings.values.apiToken ?? random.bytes(32).toString('hex');
  const api = host.openApi(token, log);
  const unpaced = createArchives({
    ...host,
    home,
    trustedHosts: () => trustedHosts,
    tellRing: (news) => void ring.gossip.publish(SPENDING, news),
  });
  const cacheHistory = new CacheHistory(disk, join(home, 'caching.db'), log);
  const guidance: Guidance = {
    history: cacheHistory,
    settings: () => settings.values.caching,
    trimmed: (trim) => store.events.emit('trimmed', trim),
  };
  const store: Store = new Store(host, (dataset) => catalog.isIrreplaceable(dataset), guidance, log);
  const limits = new GovernorSettings(disk, home);
  const donation = new Donation(host, home, settings, store, () => limits.values.freeSpaceFloorBytes);
  const storage = storageOn(disk);
  const ring: Ring = await Ring.open({
    ...{ clock, random, storage, stack: host.stack, log },
    folder: home,
    carried: recordsCarried,
    carriedFromFork: forkCarried,
    checkpoints: { ...checkpointRules(() => ({ ring, catalog })), leastDropped: () => settings.values.leastCompacted },
    host: listen?.host ?? settings.values.listenHost,
    port: listen ? listen.port : settings.values.listenPort,
    publicHost: announce === null ? undefined : (announce ?? settings.values.announceHost),
    useMdns: mdns ?? settings.values.mdns,
    profile: () => ({
      name: settings.values.memberName ?? host.hostname(),
      donatedBytes: store.shelf && !isClient ? donation.bytes : 0,
      isClient,
      release: VERSION,
    }),
  });
  ring.gossip.subscribe(SPENDING, (news) => news.forEach((each) => void unpaced.budget.hear(each)));
  const privateLog = new RecordLog({ clock, storage }, join(home, 'private.db'), () => ring.signer);
  const catalog: Catalog = new Catalog(host, home, ring, privateLog);
  catalog.inquiries.open();
  const catchUp = (limitMs: number) => ring.neighbours.catchUp(limitMs);
  const trash = new Trash(catalog, ring.records);
  const finder = new Finder({ catalog, trash, canonical: (source) => unpaced.canonical(source), catchUp });
  const donor = new Donor(host, ring, store, unpaced);
  const governor = new Governor({ clock, sensors: host.sensors, settings: limits, ring, donation, donor, log });
  const archives = { ...unpaced, read: governor.paced(unpaced.read) };
  return {
    ...host,
    ...{ home, log, settings, token, api, archives, cacheHistory, store, donation },
    ...{ ring, privateLog, catalog, trash, finder, donor, governor },
  };
}

/** What the ring knows of each version's files, and where they are stored. */
function withMetadata(base: Awaited<ReturnType<typeof foundations>>) {
  const { random, home, ring, store, catalog, settings, donation } = base;
  const metadata = new Metadata(random, new MetadataStore(base, join(home, 'datasets.db')), ring, store, catalog);
  const replicas = new Replicas(ring, metadata);
  const keepers = new Keepers(ring, () => settings.values.sampleDonors);
  const holderIndex = new HolderIndex(ring, keepers);
  const cacheState: CacheState = new CacheState({
    holderIndex,
    ring,
    catalog,
    store,
    openVersion: (version) => views.open(version),
  });
  const leasedFiles = new LeaseIndex();
  const cachedBytesOf = async (contents: Contents) =>
    Math.max((await cacheState.presence(contents, '')).cachedBytes, await leasedFiles.bytesOf(contents));
  const views = new Views({ catalog, metadata, cachedBytesOf });
  const fileIndex = new FileIndex(ring, new IndexTable(base, join(home, 'files.db')));
  const pages = new Pages({ ring, metadata });
  const shared = {
    ...base,
    metadata,
    replicas,
    keepers,
    holderIndex,
    cacheState,
    views,
    fileIndex,
    leasedFiles,
    pages,
  };
  const publisher = new Publisher(shared);
  const pathIndexer = new PathIndexer(shared);
  const isAtHand = (dataset: string) => leasedFiles.needs(dataset) || store.partOf(dataset) !== undefined;
  return {
    ...shared,
    publisher,
    pathIndexer,
    holderTable: new HolderTable(ring, keepers),
    reporter: new Reporter(shared),
    fileSearch: new FileSearch({ ...shared, pathIndexer }),
    borrower: new Borrower({ ...shared, publisher }),
    ownEntries: new OwnEntries({ ...shared, publisher, isAtHand }),
    pruner: new Pruner({
      ...shared,
      isAtHand,
      mostBytes: () => settings.values.readMetadataBytes,
      isStoreAway: () => !store.shelf && donation.bytes >= SMALLEST_DONATION_BYTES,
    }),
    gatherer: new Gatherer(shared),
    keeping: new Keeping(shared),
    sweeper: new Sweeper(shared),
    sealer: new Sealer(shared),
    audit: new Audit(shared),
  };
}

/** What members do together, and the read path on top of it. */
function withRing(base: ReturnType<typeof withMetadata>) {
  const { clock, home, ring, store, archives, donor, governor, settings, metadata, cacheHistory: history } = base;
  const dropRule = new DropRule({ ...base, isStaying: () => donor.isWilling });
  const handingOver = (text: string | undefined) => governor.handingOver(text);
  const handOver = new HandOver({ ...base, dropRule, handingOver });
  const cap = new ConnectionCap(ring);
  const chunks = new ArchiveChunks(base, cap);
  const recent = new RecentChunks();
  const fetcher = new Fetcher({ rpc: ring.rpc, metadata, archives, chunks, recent });
  serveForwarding({ clock, rpc: ring.rpc, metadata, fetcher, donor });
  const ringChunks = new RingChunks(base, ring, governor.traffic.limits.down);
  const leasedChunks = new LeasedChunks(base);
  const reader = new Reader({ ...base, fetcher, recent, ringChunks, leasedChunks });
  const filesInPage = () => settings.values.filesInPage;
  const overflows = new Overflows(base.disk, join(home, 'listings'), filesInPage);
  const known = { ...base, cap, reader, filesInPage, overflows };
  const opener = new Opener(known);
  const wholeFiles = new WholeFiles(clock, new RangeReader(known), metadata);
  const reliability = new Reliability(base, home, ring);
  const protector = new Protector({ ...known, reliability });
  const untilBackgroundTurn = (signal: AbortSignal) => governor.untilBackgroundTurn(signal);
  const upkeep = new Upkeep({ ...known, reliability, protector, untilBackgroundTurn });
  const scrub = new Scrub({ ...base, upkeep, untilBackgroundTurn });
  const prefetcher = new Prefetcher(clock, store, () => donor.isWilling);
  const cooperates = () => settings.values.caching.cooperation;
  const peers = new Peers({ ...base, history, prefetcher, cooperates });
  const reads = new Reads(clock, history, new Speeds(history), (event) => peers.announce(event));
  serveAsHome({ ...known, upkeep, onDownloaded: (layout, timing) => reads.downloaded(layout, timing) });
  serveOffers(known);
  return {
    ...known,
    ...{
      checks: new Checks(base),
      leasedChunks,
      handOver,
      chunks,
      fetcher,
      opener,
      wholeFiles,
      reliability,
      protector,
      upkeep,
      scrub,
      prefetcher,
      peers,
      reads,
    },
  };
}

/** What users ask for. The services know nothing of each other: where one needs another, it is handed a function. */
function withServices(below: ReturnType<typeof withRing>) {
  const { home, log, store, archives, reliability } = below;
  const registrar = new Registrar(below);
  const getter = new Getter({ ...below, registrar });
  const stager = new Stager({ ...below, registrar });
  const pins = new Pins(below);
  const leases = new Leases(below);
  const keptCopies = new KeptCopies({ ...below, leases });
  const standIn = new KeptStandIn({ ...below, leases, keptCopies });
  const jobParts = { ...below, getter, stager, pins, standIn };
  const stopStandby = serveStandby(jobParts);
  serveForecasts(below);
  const following = new Following({ ...below, check: (...job) => checkArchive(jobParts, ...job) });
  const datasets = new Datasets({
    ...below,
    following,
    ranking: new Ranking(below),
    pastUses: new PastUses(below.ring, below.cacheHistory),
    keptOf: (id) => keptCopies.list(id),
  });
  const trims = new RecentTrims(below.clock, below.cacheHistory);
  const disks = createDisks({
    ...below,
    availabilityOf: (peerId) => reliability.availabilityOf(peerId),
    purgeTrashOn: (donors) => pins.purgeOldestOn(donors),
    untilBackgroundTurn: (signal) => below.governor.untilBackgroundTurn(signal),
  });
  const ownDisks = () => disks.own();
  const vacateDisks = (signal: AbortSignal) => disks.donor.vacate(0, signal);
  const leavingParts = { ...below, keptCopies, ownDisks, vacateDisks };
  const work: QueueWork = {
    jobFor: (request) =>
      request.kind === 'leave' ? (progress) => leaveRing(leavingParts, request, progress) : jobFor(jobParts, request),
    undo: (trace) => (trace.kind === 'standby' ? dismiss(below.ring, trace) : getter.discard(trace)),
  };
  const queue = new TransferQueue(below, join(home, 'transfers.db'), work, log);
  return {
    ...below,
    ...{ registrar, queue, stager, stopStandby, datasets, following, trims, disks, leases, keptCopies, standIn },
    safekeeping: new Safekeeping({
      ...below,
      pins,
      runTransfer: (request, signal) => queue.run(request, signal),
    }),
    removing: new Removing(below),
    rescue: new Rescue(jobParts),
    caching: new Caching({ ...below, trims }),
    bulkHas: new BulkHas({
      ...below,
      canonical: (source) => archives.canonical(source),
      holdsHere: (dataset) => store.partOf(dataset) !== undefined,
      presenceOf: (ref) => datasets.has(ref),
    }),
    members: new Members({ ...below, ownDisks }),
    choices: new Choices(archives),
    shrinkDisksTo: (bytes: number, signal: AbortSignal) => shrinkDisksTo(bytes, disks, store, signal),
    vacateDisks,
    ownDisks,
  };
}

/** How other programs read: by address, by leased path, and in the folder. */
function withGateway(below: ReturnType<typeof withServices>) {
  const { clock, home, settings, wholeFiles: files } = below;
  const gatewaySettings = new GatewaySettings(below, home);
  const links = new Links(gatewaySettings, () => settings.values.apiPort);
  const companions = new Companions(below);
  const resources = new Resources({ ...below, companions });
  return {
    ...below,
    gatewaySettings,
    remoteLists: new RemoteLists(below),
    gateway: new Gateway({ ...below, settings: gatewaySettings, resources, files }),
    runs: new Runs(below),
    links,
    ringFolder: new RingFolder({
      ...below,
      companions,
      nameTimes: new NameTimes(below),
      finder: below.standIn,
      gatewayUrl: () => links.view().url,
    }),
    paths: new Paths({
      ...below,
      companions,
      openOrRegister: (ref, progress) => openOrRegister(below, ref, progress),
      runAsTransfer: (transfer, work, signal, report) => {
        const job: Job = (progress) => work(progress).then(({ opened, path }) => ({ ...outcomeOf(opened), path }));
        return runJob(clock, transfer, job, signal, report);
      },
    }),
  };
}

/** What tells the owner how things stand. */
function withFigures(below: ReturnType<typeof withGateway>) {
  const { clock, home, log, ring, catalog, reads, queue, leases, gateway } = below;
  const status = () => statusOf(below);
  const tallies = new Tallies(below, join(home, 'history.db'), log);
  return {
    ...below,
    ...{ status, tallies },
    windowFeed: new WindowFeed(clock, status),
    history: new History(ring, tallies),
    accessLog: new AccessLog(ring, catalog, () => reads.saved().reads()),
    metrics: new Metrics(clock, {
      status,
      transfers: () => queue.list(),
      leasedBytes: () => leases.diskBytes,
      responses: gateway.responses,
    }),
    doctor: new Doctor({ ...below, status }),
  };
}
