// Writers, repairs, donor outages and owner crashes, all at once. No flushed write may be lost, and no sector torn.
// Run: node test/faults/disk-soak.ts [ROUNDS] [SEED]
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { secretRandom } from '../../app/services/disks/coding/soliton.ts';
import { ignore } from '../../p2p/async.ts';
import { deferrals } from '../support/agents.ts';
import { diskRing } from '../support/disk-ring.ts';
import { seededBytes } from '../support/scratch.ts';

const [rounds = 100, seed = 1] = process.argv.slice(2).map(Number);
const [name, SECTOR, SECTORS, LANES] = ['soak', 16_384, 512, 4];
const random = secretRandom(seededBytes(32, seed));
const below = (limit) => Math.floor(random() * limit);
const contentOf = (sector, version) => Buffer.alloc(SECTOR, version === 0 ? 0 : `${version} ${sector};`);

const { defer, cleanUp } = deferrals();
const { owner, donors } = await diskRing(defer, 8);
await owner.call('createDisk', {
  name,
  bytes: SECTORS * SECTOR,
  sectorBytes: SECTOR,
  cacheBytes: 2 ** 20,
  prefetch: 'sarc',
});
const [flushed, sent] = [new Array(SECTORS).fill(0), new Array(SECTORS).fill(0)];
let flushes = 0;

async function work(client, lane) {
  for (;;) {
    const batch = Array.from({ length: 1 + below(40) }, () => LANES * below(SECTORS / LANES) + lane);
    for (const sector of batch) await client.write(sector * SECTOR, contentOf(sector, ++sent[sector]));
    assert((await client.read(batch[0] * SECTOR, SECTOR)).equals(contentOf(batch[0], sent[batch[0]])), 'A stale read');
    await client.flush();
    for (const sector of batch) flushed[sector] = sent[sector];
    flushes++;
  }
}

async function check(client) {
  const disk = await client.read(0, SECTORS * SECTOR);
  for (let sector = 0; sector < SECTORS; sector++) {
    const found = disk.subarray(sector * SECTOR, (sector + 1) * SECTOR);
    const version = Number.parseInt(found.toString('latin1', 0, 10), 10) || 0;
    assert(version >= flushed[sector], `Sector ${sector} lost a flushed write`);
    assert(found.equals(contentOf(sector, version)), `Sector ${sector} is torn`);
    flushed[sector] = version;
  }
}

try {
  for (let round = 0; round < rounds; round++) {
    const client = await owner.connect(name);
    await check(client);
    const writers = Promise.allSettled(Array.from({ length: LANES }, (_, lane) => work(client, lane)));
    const victims = new Set([donors[below(8)], donors[below(8)]]);
    for (const victim of victims) {
      await sleep(below(150));
      victim.goOffline();
      owner.call('repairDisk', { name }).catch(ignore);
    }
    await sleep(below(600));
    await owner.crash();
    for (const { reason } of await writers) assert(['EIO', 'disconnected'].includes(reason.message), reason);
    for (const victim of victims) victim.comeBack();
    await owner.start();
  }
  await check(await owner.connect(name));
  const { state, damageFound } = await owner.call('repairDisk', { name, verify: true });
  assert.deepEqual({ state, damageFound }, { state: 'healthy', damageFound: 0 });
  console.log(`${rounds} crashes and ${flushes} flushes: nothing lost or torn.`);
} finally {
  await cleanUp();
}
