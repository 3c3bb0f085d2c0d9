import type { CachingView, Trim } from '../../api/caching.ts';
import { DEFAULT_POLICY, POLICIES, parsePolicy, SUMMARIES } from '../../api/policies.ts';
import { CHUNK_BYTES, isPrivate } from '../../catalog/ids.ts';
import { Reads } from '../../reading/usage/reads.ts';
import { Speeds } from '../../reading/usage/speeds.ts';
import { Peers } from '../../ring/cooperation/peers.ts';
import { Prefetcher } from '../../ring/cooperation/prefetch.ts';
import { BloomIndex } from '../../ring/holders/bloom-index/bloom-index.ts';
import { BulkHas } from '../../ring/holders/bulk-has.ts';
import { prefixChunksOf } from '../../store/eviction/facts.ts';
import { AccessLog } from '../history/access-log.ts';
import type { Parts } from '../parts.ts';
import { presenceOf } from './datasets.ts';

const TRIMS_KEPT = 50;
const ARCHIVES_SHOWN = 20;

/** Plugs caching into the agent. Returns the function that stops it. */
export function serveCaching(parts: Parts): () => void {
  const { api, ring, store, catalog, finder, reader, donor, archives, settings, cacheHistory: history } = parts;
  const bloomIndex = new BloomIndex(ring);
  const prefetcher = new Prefetcher(store, () => donor.isWilling);
  const cooperates = () => settings.values.caching.cooperation;
  const peers = new Peers({ ring, store, history, bloomIndex, prefetcher, cooperates });
  const reads = new Reads(history, new Speeds(history), (event) => peers.announce(event));
  const savedReads = () => {
    reads.save();
    return history;
  };
  const accessLog = new AccessLog(ring, catalog, () => savedReads().reads());
  const bulkHas = new BulkHas({
    ...{ ring, catalog, bloomIndex },
    canonical: (source) => archives.canonical(source),
    holdsHere: (dataset) => store.partOf(dataset) !== undefined,
    presenceOf: async (ref) => presenceOf(parts, await finder.find(ref)),
  });
  const trims: Trim[] = [];

  reader.events.on('began', (reading) => reads.began(reading));
  reader.events.on('ended', (reading) => reads.ended(reading));
  parts.cacheEvents.on('downloaded', (layout, timing) => reads.downloaded(layout, timing));
  parts.cacheEvents.on('trimmed', ({ dataset, cache, bytes, reason, news }) => {
    if (news) peers.trimmed(news);
    if (cache === 'local') return;
    const isSame = trims[0]?.dataset === dataset && trims[0].reason === reason;
    trims.unshift({ at: Date.now(), dataset, reason, bytes: bytes + ((isSame && trims.shift()?.bytes) || 0) });
    trims.splice(TRIMS_KEPT);
  });
  store.events.on('moved', () => {
    const { shelf } = store;
    const note = (dataset: string) =>
      isPrivate(dataset) || bloomIndex.own.set(dataset, store.partOf(dataset) !== undefined);
    bloomIndex.own.clear();
    for (const dataset of shelf?.parts.keys() ?? []) note(dataset);
    shelf?.events.on('changed', note);
  });

  const view = (): CachingView => ({
    ...settings.values.caching,
    policies: POLICIES.map((name) => ({ name, summary: SUMMARIES[name], isDefault: name === DEFAULT_POLICY })),
    reads: savedReads().readTotals(),
    prefetchedBytes: prefetcher.bytes,
    archives: history.archives(ARCHIVES_SHOWN),
    trims: trims.map((trim) => ({ ...trim, dataset: catalog.index.namesOf(trim.dataset)[0] ?? trim.dataset })),
  });
  api.serve('caching', view);
  api.serve('configureCaching', (change) => {
    const before = settings.values.caching;
    const { prefixes = before.prefixes, cooperation = before.cooperation } = change;
    const policy = parsePolicy(change.policy ?? before.policy);
    settings.update({ caching: { policy, prefixes, cooperation } });
    if (policy !== before.policy) store.space?.eviction.rankAnew();
    return view();
  });
  api.serve('datasetCaching', async ({ ref }) => {
    const { dataset } = (await finder.require(ref)).version;
    const facts = savedReads().facts(dataset);
    const chunks = facts && prefixChunksOf(facts);
    return {
      prefixBytes:
        facts && chunks !== undefined && chunks < facts.chunks ? Math.min(facts.bytes, chunks * CHUNK_BYTES) : null,
      heat: store.space?.eviction.heatOf(dataset) ?? 0,
      peersTrimmed: store.space?.eviction.havePeersTrimmed(dataset) ?? false,
      readAtRandom: facts?.readAtRandom ?? false,
    };
  });
  api.serve('hasMany', (question, signal) => bulkHas.answer(question, signal));
  api.serve('accessLog', () => accessLog.export());
  api.serve('forecast', () => accessLog.forecast(settings.values.caching.policy));
  return () => savedReads().close();
}
