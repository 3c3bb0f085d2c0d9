// What redundancy and the two caches do for read latency. Run: npm run bench disk-latency
// The members share a process, so that each donor's link can be given a delay.

import { Coders } from '../../app/services/disks/coding/coder.ts';
import { secretRandom } from '../../app/services/disks/coding/soliton.ts';
import { DiskKeys } from '../../app/services/disks/keys.ts';
import { Links } from '../../app/services/disks/links.ts';
import { claimLedger } from '../../app/services/disks/owner/ledgers.ts';
import { OpenDisk } from '../../app/services/disks/owner/open-disk.ts';
import { secretOf } from '../../app/services/disks/recovery-key.ts';
import { liveSlots } from '../../app/services/disks/table/sector-table.ts';
import { orderUnchecked, planShares } from '../../app/services/disks/volume/recombination.ts';
import { SegmentReader } from '../../app/services/disks/volume/segment-reader.ts';
import { diskRing } from '../support/disk-ring.ts';
import { machine } from '../support/machine.ts';
import { MiB, seededBytes } from '../support/scratch.ts';

const name = 'bench';
const BYTES = 120 * MiB;
const SECTOR = 65_536;
const SECTORS = BYTES / SECTOR;
/** One way, for each of six donors. */
const DELAYS_MS = { even: [0, 0, 0, 0, 0, 0], uneven: [1, 2, 4, 6, 8, 16] };

const cleanUps = [];
const { owner, donors } = await diskRing((cleanUp) => cleanUps.unshift(cleanUp), 6);
const { recoveryKey } = await owner.call('createDisk', { name, bytes: BYTES });
const filler = await owner.connect(name);
for (let at = 0; at < BYTES; at += 4 * MiB) await filler.write(at, seededBytes(4 * MiB, at));
await filler.close();

const rounded = (value) => Number(value.toPrecision(3));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function useLinks(links) {
  for (const [at, donor] of donors.entries()) donor.delayMs = DELAYS_MS[links][at];
}

async function meanMs(items, read) {
  const start = performance.now();
  for (const item of items) await read(item);
  return rounded((performance.now() - start) / items.length);
}

async function readingWith(settings, sectors) {
  await owner.call('configureDisk', { name, ...settings });
  const client = await owner.connect(name);
  return meanMs(sectors, (sector) => client.read(sector * SECTOR, 4096));
}

const random = secretRandom(seededBytes(32));
const scattered = (count, among = SECTORS) => times(count, () => Math.floor(random() * among));

async function explicitCache() {
  // Popularity falls off as 1/rank, and a scan of a quarter of the disk comes by now and then.
  const popular = () => times(1500, () => (Math.floor(SECTORS ** random()) * 769) % SECTORS);
  const scan = (from) => times(SECTORS / 4, (offset) => from + offset);
  const sectors = [...popular(), ...scan(0), ...popular(), ...scan(SECTORS / 2), ...popular()];
  const rows = { none: await readingWith({ cacheBytes: 0 }, sectors) };
  for (const cachePolicy of ['lru', '2q', 'lirs', 'arc', 's3-fifo', 'keeper']) {
    rows[cachePolicy] = await readingWith({ cacheBytes: 12 * MiB, cachePolicy }, sectors);
  }
  console.log('Explicit cache of a tenth of the disk, even links: mean ms a read');
  console.table([rows]);
}

async function implicitCache() {
  const workloads = {
    sequential: times(SECTORS, (sector) => sector),
    'every 8th sector': times(SECTORS / 8, (step) => 8 * step),
    random: scattered(240),
  };
  const rows = [];
  for (const links of ['even', 'uneven']) {
    useLinks(links);
    for (const [workload, sectors] of Object.entries(workloads)) {
      const row = { links, workload };
      for (const prefetch of ['off', 'sync', 'async', 'sarc'])
        row[prefetch] = await readingWith({ cacheBytes: 0, prefetch }, sectors);
      rows.push(row);
    }
  }
  console.log('Implicit cache: mean ms a read');
  console.table(rows);
}

async function redundancy() {
  await owner.disks.stop();
  const links = new Links({ ...machine, network: owner.network }, new DiskKeys(secretOf(recoveryKey)));
  const { context } = await OpenDisk.over(new Coders(), links, await claimLedger(links, [], 'take'));
  const [segment] = context.ledger.table.segments.values();
  const slots = scattered(200, segment.live).map((index) => liveSlots(segment)[index]);
  const rows = [];
  for (const enough of [4, 3, 2, 1]) {
    const fastest = donors.slice(0, enough).map(({ id }) => id);
    const orders = planShares(context, segment, [...segment.shares], fastest, 0);
    for (const order of orders) await orderUnchecked(context, order);
    const [reader, extras] = [new SegmentReader(context), orders.map(({ share }) => share)];
    reader.extraShares.set(segment.generation, extras);
    const row = {
      'donors that suffice': enough,
      redundancy: rounded([...segment.shares, ...extras].flatMap(({ rows }) => rows).length / 32),
    };
    for (const kind of ['even', 'uneven']) {
      useLinks(kind);
      await meanMs(slots.slice(0, 30), (slot) => reader.read(segment, [slot]));
      row[kind] = await meanMs(slots, (slot) => reader.read(segment, [slot]));
    }
    rows.push(row);
  }
  console.log('One sector at random, against redundancy: mean ms');
  console.table(rows);
}

await explicitCache();
await implicitCache();
await redundancy();
for (const cleanUp of cleanUps) await cleanUp();
