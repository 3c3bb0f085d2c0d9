// What is leased, or in the local cache, is read from this disk, in whatever words it is asked for.
import { expect, test } from 'vitest';
import { MiB } from '../../../app/base/sizes.ts';
import { TREE } from '../../simulation/data.ts';
import { runLab } from '../../simulation/lab.ts';
import { retrieve } from '../../simulation/reading.ts';

const SIZES = { 'jan.nc': 2 * MiB + 5, 'feb.nc': 300, 'docs/notes.txt': 100, 'docs/grid.nc': 200 };

/** The tree is staged, and the laptop is one donor of five, so it keeps only some of the index. */
async function tell(script) {
  const story = async (lab) => {
    const [server, laptop] = lab.computers;
    const others = lab.computers.filter((each) => each !== laptop);
    const tree = lab.data.sources.find(({ url }) => url === TREE);
    for (const [path, size] of Object.entries(SIZES)) lab.data.publish(tree, path, size);
    const { code } = await server.call('invite');
    for (const each of lab.desktops) await each.call('join', { code });
    await lab.timeline.sleep(5000);
    await server.transfer({ kind: 'stage', ref: TREE });
    const lease = async (ref) => (await laptop.call('leasePath', { ref })).lease.path;
    const goOffline = () => {
      lab.archive.trouble = 'down';
      for (const each of others) each.kill();
    };
    const get = (ref) => retrieve(lab, laptop, ref);
    const expectLocal = async (ref) => {
      const { bytes, from, problems } = await get(ref);
      expect({ ref, from, problems }).toEqual({ ref, from: { local: bytes, ring: 0, archive: 0 }, problems: [] });
    };
    /** One file of the tree is no origin of the model's, so it is compared here. */
    const getFile = async (ref, path) => {
      const output = `/home/user/file-${++lab.outputs}`;
      const { from } = await laptop.transfer({ kind: 'get', ref, path: output });
      expect(Buffer.from(laptop.drive.find(output).bytes).equals(tree.states.get(path).at(-1))).toBe(true);
      return from;
    };
    const edit = (path) => {
      const file = laptop.drive.find(path);
      file.bytes = Buffer.from(file.bytes).fill(7, 10, 20);
    };
    await script({ lab, server, laptop, lease, goOffline, get, getFile, expectLocal, edit });
    lab.archive.trouble = undefined;
  };
  const { violations } = await runLab({ seed: 1, donations: Array(5).fill(40 * MiB), steps: [] }, { script: story });
  expect(violations).toEqual([]);
}

const OTHER_WORDS = [`${TREE}jan.nc`, `${TREE}docs/notes.txt`, `${TREE}docs/`, `${TREE}#include=*.nc`];

test('a lease is preferred to the ring', () =>
  tell(async ({ lease, expectLocal }) => {
    await lease('era5');
    for (const ref of ['era5', ...OTHER_WORDS]) await expectLocal(ref);
  }));

test.each(['era5', ...OTHER_WORDS])('%s is read from a lease the moment that all else is gone', (ref) =>
  tell(async ({ lease, goOffline, expectLocal }) => {
    await lease('era5');
    goOffline();
    await expectLocal(ref);
  }),
);

test('a lease is read after a power cut', () =>
  tell(async ({ laptop, lease, goOffline, expectLocal }) => {
    await lease('era5');
    goOffline();
    laptop.kill({ isPowerCut: true });
    await laptop.start();
    for (const ref of ['era5', ...OTHER_WORDS]) await expectLocal(ref);
  }));

test('the local cache is found in other words too', () =>
  tell(async ({ goOffline, get }) => {
    await get('era5');
    goOffline();
    for (const ref of OTHER_WORDS) expect((await get(ref)).problems).toEqual([]);
  }));

test('a lease of one small file gives that file, and nothing else of its pack', () =>
  tell(async ({ lease, goOffline, getFile, laptop }) => {
    await lease('era5/docs/notes.txt');
    goOffline();
    expect((await getFile('era5/docs/notes.txt', 'docs/notes.txt')).local).toBe(100);
    expect((await getFile(`${TREE}docs/notes.txt`, 'docs/notes.txt')).local).toBe(100);
    // The laptop may hold the pack as a donor. If so the bytes are right, and if not there is an error.
    const other = await getFile('era5/docs/grid.nc', 'docs/grid.nc').catch((error) => error);
    expect(other.name).not.toBe('AssertionError');
    expect(await laptop.call('leases')).toHaveLength(1);
  }));

test('a lease of a view serves its lender, after a restart', () =>
  tell(async ({ laptop, lease, goOffline, getFile, expectLocal }) => {
    await lease(`${TREE}docs/`);
    goOffline();
    await laptop.shutDown();
    await laptop.start();
    await expectLocal('docs');
    expect((await getFile('era5/docs/grid.nc', 'docs/grid.nc')).local).toBe(200);
  }));

test('an edited file is not served, its neighbours are, and leasing again mends it', () =>
  tell(async ({ lease, getFile, edit, expectLocal, goOffline }) => {
    const path = await lease('era5');
    for (const name of ['jan.nc', 'docs/notes.txt']) edit(`${path}/${name}`);
    for (const name of ['jan.nc', 'docs/notes.txt']) {
      expect((await getFile(`era5/${name}`, name)).ring).toBeGreaterThan(0);
    }
    expect((await getFile('era5/docs/grid.nc', 'docs/grid.nc')).local).toBe(200);
    await lease('era5');
    goOffline();
    await expectLocal('era5');
  }));

test('a lease that has ended is no source', () =>
  tell(async ({ laptop, lease, get }) => {
    await lease('era5');
    await laptop.call('endLeases', { ref: 'era5' });
    expect((await get('era5')).from.local).toBe(0);
  }));
