// What a member has merely read is pruned from datasets.db, and what it needs is not.
import { DatabaseSync } from 'node:sqlite';
import { expect, test } from 'vitest';
import { KiB, MiB } from '../../../app/base/sizes.ts';
import { datasetIdOf } from '../../../app/catalog/ids.ts';
import { Origin } from '../../simulation/data.ts';
import { runLab } from '../../simulation/lab.ts';
import { HOME } from '../../simulation/world/computer.ts';

const QUIET_MS = 17 * 60_000;
const urlOf = (name) => `https://archive.test/${name}/`;

/** The reader gives nothing to the ring, so it is no replica while a donor is on. */
async function tell(readMetadataBytes, script, donorCount = 2) {
  const story = async (lab) => {
    const [reader, ...donors] = lab.computers;
    await reader.shutDown();
    const settings = JSON.parse(Buffer.from(reader.drive.find(`${HOME}/settings.json`).bytes));
    reader.drive.save(`${HOME}/settings.json`, Buffer.from(JSON.stringify({ ...settings, readMetadataBytes })));
    await reader.start();
    const join = async () => {
      const { code } = await donors[0].call('invite');
      for (const each of [...donors.slice(1), reader]) await each.call('join', { code });
      await lab.timeline.sleep(5000);
    };
    const publish = (name, files = 2) => {
      const url = urlOf(name);
      const paths = Array.from({ length: files }, (_, at) => `d${at % 2}/${datasetIdOf(name + at)}`);
      const tree = new Origin(url, paths, { url, source: url });
      for (const path of paths) lab.data.publish(tree, path, 20);
      const part = new Origin(`${url}d0/`, [], { url: `${url}d0/`, source: `${url}d0/`, whole: tree, inside: 'd0/' });
      for (const [path, states] of tree.states) if (path.startsWith('d0/')) part.states.set(path.slice(3), states);
      lab.data.sources.push(tree, part);
      return url;
    };
    const get = (ref, computer = reader) =>
      computer.transfer({ kind: 'get', ref, path: `/home/user/out-${++lab.outputs}` });
    const fileOf = (computer) => computer.drive.find(`${HOME}/datasets.db`).database;
    const known = (names, computer = reader) => {
      using copy = new DatabaseSync(':memory:');
      copy.deserialize(fileOf(computer).image());
      const has = copy.prepare('SELECT 1 FROM manifests WHERE dataset = ?');
      return names.filter((name) => has.get(datasetIdOf(urlOf(name))));
    };
    const wait = () => lab.timeline.sleep(QUIET_MS);
    await script({ lab, reader, donors, join, publish, get, known, wait, bytes: () => fileOf(reader).size });
  };
  const { violations } = await runLab(
    { seed: 1, donations: [0, ...Array(donorCount).fill(20 * MiB)], steps: [] },
    { script: story },
  );
  expect(violations).toEqual([]);
}

test('the least recently read go first, the file shrinks, and they can be read again', () =>
  tell(22 * KiB, async ({ lab, donors, join, publish, get, known, wait, bytes }) => {
    await join();
    const names = [...'abcdefgh'];
    for (const name of names) await get(publish(name, 250));
    await get('a');
    const before = bytes();
    await lab.timeline.sleep(6 * 60_000);
    expect(known(names)).toEqual(names);
    await wait();
    expect(known(names)).toEqual(['a', 'g', 'h']);
    expect(bytes()).toBeLessThan(before - 20 * KiB);
    for (const donor of donors) expect(known(names, donor)).toEqual(names);
    lab.archive.trouble = 'down';
    expect((await get('b')).from.archive).toBe(0);
    lab.archive.trouble = undefined;
  }));

test('what it pinned stays, with its lender', () =>
  tell(0, async ({ reader, join, publish, get, known, wait }) => {
    await join();
    for (const name of ['lender', 'plain']) await get(publish(name));
    await get(urlOf('lender/d0'));
    await reader.call('pin', { ref: 'd0' });
    await wait();
    expect(known(['lender', 'lender/d0', 'plain'])).toEqual(['lender', 'lender/d0']);
  }));

test('a leased view keeps its lender, and is read from this disk after a pruning and a restart', () =>
  tell(
    0,
    async ({ lab, reader, donors, join, publish, get, known, wait }) => {
      await join();
      // With five donors the reader is no replica of some datasets, though it has a local cache to lease from.
      lab.donations.set(reader, 20 * MiB);
      await reader.call('donate', { bytes: 20 * MiB });
      const names = [...'abcdefgh'];
      for (const name of names) await donors[0].transfer({ kind: 'stage', ref: publish(name), lazy: true });
      for (const name of names) await reader.call('leasePath', { ref: urlOf(`${name}/d0`) });
      await wait();
      expect(known(names)).toEqual(names);
      for (const donor of donors) await donor.shutDown();
      lab.archive.trouble = 'down';
      await reader.shutDown();
      await reader.start();
      for (const name of names) expect((await get(urlOf(`${name}/d0`))).from.local).toBe(20);
      lab.archive.trouble = undefined;
      for (const donor of donors) await donor.start();
    },
    4,
  ));

test('nothing goes while the replicas are away, and what was read meanwhile is handed to them', () =>
  tell(0, async ({ lab, reader, donors, join, publish, get, known, wait }) => {
    await join();
    await get(publish('before'));
    for (const donor of donors) await donor.shutDown();
    await lab.timeline.sleep(60_000);
    await get(publish('alone'));
    await wait();
    expect(known(['before', 'alone'])).toEqual(['before', 'alone']);
    await donors[0].start();
    await wait();
    expect(known(['before', 'alone'])).toEqual(['before', 'alone']);
    await donors[1].start();
    await wait();
    expect(known(['before', 'alone'])).toEqual([]);
    await reader.shutDown();
    expect((await donors[1].call('files', { ref: 'alone' })).total).toBe(2);
    await reader.start();
  }));
