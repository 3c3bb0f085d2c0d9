import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { expect, onTestFinished, test } from 'vitest';
import { startRing, untilOnline } from '../support/agents.ts';
import { MiB, seededBytes, sha256 } from '../support/scratch.ts';

const copyAt = (donor, index) => donor.chunkFiles().find((path) => basename(path).split('.')[2] === `${index}`);

/** Changes a stopped agent's copy of a chunk, with its file's name and its rows in both databases. */
function alter(donor, index) {
  const path = copyAt(donor, index);
  const [dataset, blob] = basename(path).split('.');
  const bytes = readFileSync(path).fill(7, 0, 100);
  const hash = sha256(bytes);
  rmSync(path);
  writeFileSync(join(donor.storeDir, hash[0], [dataset, blob, index, bytes.length, hash].join('.')), bytes);
  for (const [file, update] of [
    [join(donor.storeDir, 'index.db'), 'chunks SET hash = ?'],
    [join(donor.home, 'datasets.db'), 'hashes SET hash = unhex(?)'],
  ]) {
    const database = new DatabaseSync(file);
    const sql = `UPDATE ${update} WHERE dataset = ? AND blob = ? AND "index" = ?`;
    expect(database.prepare(sql).run(hash, dataset, blob, index).changes).toBe(1);
    database.close();
  }
}

test('donors that alter chunks together with their hashes pass no wrong byte to a reader', async () => {
  const agents = await startRing(onTestFinished, [{ donate: 0 }, { donate: 0 }, {}, {}]);
  const [owner, reader, ...donors] = agents;
  const content = seededBytes(3 * MiB + 5);
  const path = join(owner.folder, 'results.bin');
  writeFileSync(path, content);
  await owner.json('add', path, '--name', 'results');
  const alterWhileStopped = async (indexesOf) => {
    await Promise.all(donors.map((donor) => donor.stop()));
    for (const [at, donor] of donors.entries()) for (const index of indexesOf(at)) alter(donor, index);
    await Promise.all(donors.map((donor) => donor.start()));
    await untilOnline(agents);
  };

  // Whichever is the home has altered one.
  await alterWhileStopped((at) => [at]);
  const { url } = await reader.call('url', { ref: 'results' });
  const range = async (start) => {
    const reply = await fetch(url, { headers: { range: `bytes=${start}-${start + 199}` } });
    return reply.ok ? Buffer.from(await reply.arrayBuffer()) : undefined;
  };
  for (const start of [0, MiB]) expect(await range(start)).toEqual(content.subarray(start, start + 200));
  expect(sha256((await owner.get('results')).content)).toBe(sha256(content));

  await alterWhileStopped(() => [2]);
  expect(await range(2 * MiB).catch(() => undefined)).toBeUndefined();
  for (const agent of [owner, reader]) {
    expect((await agent.cli('get', 'results', '-o', agent.newPath())).status).not.toBe(0);
  }
});
