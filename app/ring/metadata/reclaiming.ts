import pLimit from 'p-limit';
import { coalesced, ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isPrivate } from '../../catalog/ids.ts';
import { KEEPERS, type Records } from './metadata.ts';

const SETTLE_MS = 1000;

/** A keeper whose records were damaged fetches them again, as the other keepers still count on it. */
export function reclaimRecords({ ring, catalog, records }: { ring: Ring; catalog: Catalog; records: Records }): void {
  if (!records.known.isReplacement) return;
  const left = new Set(catalog.index.all().map(({ dataset }) => dataset));
  const inTurn = pLimit(1);

  async function reclaim(dataset: string): Promise<void> {
    const keepers = ring.nearest(dataset).slice(0, KEEPERS);
    if (!isPrivate(dataset) && keepers.includes(ring.peerId)) {
      for (const { manifest } of catalog.versions(dataset)) {
        const layout = await records.layout(dataset, manifest);
        await records.learnHashesIn(layout, [0, layout.chunks]);
      }
      records.known.setKeepers(dataset, keepers);
    }
    left.delete(dataset);
  }
  const reclaimSoon = coalesced(SETTLE_MS, () => {
    void inTurn(async () => {
      for (const dataset of left) await reclaim(dataset).catch(ignore);
    });
  });
  ring.presence.events.on('changed', reclaimSoon);
}
