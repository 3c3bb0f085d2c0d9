// Members alter chunks together with their hashes. Every read is held to the model's bytes.
import { expect, test } from 'vitest';
import { MiB } from '../../../app/base/sizes.ts';
import { alter, alterRow, chunksOf, databaseOf } from '../../simulation/altering.ts';
import { TREE } from '../../simulation/data.ts';
import { runLab } from '../../simulation/lab.ts';
import { retrieve } from '../../simulation/reading.ts';

const FILE = 'https://archive.test/tas.nc';
const SIZE = 2.5 * MiB;

/** The first two members give no disk, so they read from the others. */
async function tell(donors, script) {
  const donations = [0, 0, ...Array(donors).fill(24 * MiB)];
  const joinAndTell = async (lab) => {
    const [writer, reader, ...rest] = lab.computers;
    const { code } = await writer.call('invite');
    for (const other of [reader, ...rest]) await other.call('join', { code });
    await lab.timeline.sleep(5000);
    await script(lab, { writer, reader, donors: rest });
  };
  // The model's last checks read whatever is listed, and some stories end with data that is beyond repair.
  const andClear = async (lab) => {
    await joinAndTell(lab);
    for (const computer of lab.computers) lab.promises.rotten.add(computer);
    lab.archive.trouble = undefined;
  };
  expect((await runLab({ seed: 1, donations, steps: [] }, { script: andClear })).violations).toEqual([]);
}

async function add(lab, owner) {
  const bytes = lab.data.ownedBy(owner, 'results').rewrite('', SIZE);
  owner.drive.save('/home/user/results', bytes);
  await owner.transfer({ kind: 'add', path: '/home/user/results', name: 'results' });
  await lab.timeline.sleep(5000);
  return bytes;
}

function publish({ data }, url, path = '') {
  const source = data.sources.find((each) => each.url === url);
  data.publish(source, path, SIZE);
  return source.states.get(path).at(-1);
}

async function fetchWhole(lab, member, request = { kind: 'stage' }) {
  publish(lab, FILE);
  await member.transfer({ ref: FILE, ...request });
  await lab.timeline.sleep(5000);
}

const copiesOf = (donors, index = 1) =>
  donors.flatMap((donor) => chunksOf(donor).flatMap((chunk) => (chunk.index === index ? [{ donor, chunk }] : [])));

/** Alters some copies of the second chunk, and its row at every donor, so at the home too. Returns its right hash. */
function tamper(donors, count = Infinity) {
  const copies = copiesOf(donors);
  const [altered] = copies.slice(0, count).map(({ donor, chunk }) => alter(donor, chunk));
  for (const donor of donors) alterRow(donor, altered);
  return copies[0].chunk.hash;
}

/** A store's index names a chunk only once it is durable. */
async function hashesHeld(lab, donors) {
  await lab.timeline.sleep(5000);
  return copiesOf(donors).map(({ chunk }) => chunk.hash);
}

const rowsAt = (donor) =>
  databaseOf(donor, 'datasets.db')
    .prepare('SELECT lower(hex(hash)) AS hash FROM hashes')
    .all()
    .map(({ hash }) => hash);
const rootsAt = (member) =>
  databaseOf(member, 'records.db')
    .prepare("SELECT value FROM operations WHERE kind = 'seal'")
    .all()
    .map(({ value }) => JSON.parse(value));

function losePages({ computers }) {
  for (const root of rootsAt(computers[0])) {
    for (const each of computers)
      databaseOf(each, 'datasets.db').prepare('DELETE FROM manifests WHERE id = ?').run(root);
  }
}

test.each(['writer', 'reader'])(
  'added data comes right from its other copy to the %s, and the rows are mended',
  (who) =>
    tell(2, async (lab, members) => {
      const { writer, donors } = members;
      await add(lab, writer);
      const right = tamper(donors, 1);
      expect((await retrieve(lab, members[who], 'results')).bytes).toBe(SIZE);
      for (const donor of donors) expect(rowsAt(donor)).toContain(right);
    }),
);

test('a donor does not trust its own altered copy and rows', () =>
  tell(2, async (lab, { writer, donors }) => {
    await add(lab, writer);
    const right = tamper(donors, 1);
    await retrieve(lab, donors[0], 'results');
    await writer.call('repair', { ref: 'results' });
    expect(new Set(await hashesHeld(lab, donors))).toEqual(new Set([right]));
  }));

test('added data with every copy altered is an error, until it is added again', () =>
  tell(2, async (lab, { writer, reader, donors }) => {
    await add(lab, writer);
    tamper(donors);
    await expect(retrieve(lab, reader, 'results')).rejects.toMatchObject({ code: 'unavailable' });
    await writer.transfer({ kind: 'add', path: '/home/user/results', name: 'results' });
    expect((await retrieve(lab, reader, 'results')).bytes).toBe(SIZE);
  }));

test('adding again mends what nobody has found to be altered', () =>
  tell(2, async (lab, { writer, donors }) => {
    await add(lab, writer);
    const right = tamper(donors);
    await writer.transfer({ kind: 'add', path: '/home/user/results', name: 'results' });
    expect(await hashesHeld(lab, donors)).toEqual([right, right]);
  }));

test.each([{ kind: 'stage' }, { kind: 'get', path: '/home/user/whole' }])(
  'after a whole $kind, the archive makes up for an altered chunk',
  (request) =>
    tell(1, async (lab, { writer, reader, donors }) => {
      await fetchWhole(lab, writer, request);
      const right = tamper(donors);
      expect((await retrieve(lab, reader, FILE)).bytes).toBe(SIZE);
      expect(await hashesHeld(lab, donors)).toEqual([right]);
    }),
);

test('parity makes up for an altered chunk, and its donor gets a good one', () =>
  tell(4, async (lab, { writer, reader, donors }) => {
    await fetchWhole(lab, writer);
    lab.archive.trouble = 'down';
    const right = tamper(donors);
    expect((await retrieve(lab, reader, FILE)).bytes).toBe(SIZE);
    expect(await hashesHeld(lab, donors)).toEqual([right]);
  }));

test('a version that was only registered is sealed by its pin', () =>
  tell(1, async (lab, { writer, reader, donors }) => {
    await fetchWhole(lab, writer, { kind: 'stage', lazy: true });
    expect(rootsAt(reader)).toEqual([]);
    await writer.call('pin', { ref: FILE });
    await lab.timeline.sleep(5000);
    const right = tamper(donors);
    await retrieve(lab, reader, FILE);
    expect(await hashesHeld(lab, donors)).toEqual([right]);
  }));

test('with no seal, a hash that the reader knows outranks the home', () =>
  tell(1, async (lab, { writer, donors }) => {
    publish(lab, TREE, 'jan.nc');
    await writer.transfer({ kind: 'stage', ref: TREE, lazy: true });
    await writer.transfer({ kind: 'get', ref: 'era5/jan.nc', path: '/home/user/first' });
    await lab.timeline.sleep(5000);
    expect(rootsAt(writer)).toEqual([]);
    tamper(donors);
    await writer.transfer({ kind: 'get', ref: 'era5/jan.nc', path: '/home/user/second' });
    expect(writer.drive.find('/home/user/second').bytes.equals(writer.drive.find('/home/user/first').bytes)).toBe(true);
  }));

test.each([false, true])('a staged view of a partly fetched lender is covered (lender removed: %s)', (isRemoved) =>
  tell(1, async (lab, { writer, reader, donors }) => {
    publish(lab, TREE, 'jan.nc');
    await writer.transfer({ kind: 'stage', ref: TREE, lazy: true });
    await writer.transfer({ kind: 'get', ref: 'era5/jan.nc', path: '/home/user/first' });
    await lab.timeline.sleep(5000);
    await writer.transfer({ kind: 'stage', ref: `${TREE}jan.nc` });
    const { id } = await writer.call('info', { ref: 'era5' });
    expect(copiesOf(donors).map(({ chunk }) => chunk.dataset)).toEqual([id]);
    if (isRemoved) await writer.call('remove', { ref: 'era5' });
    await lab.timeline.sleep(10_000);
    const right = tamper(donors);
    expect((await retrieve(lab, reader, 'jan.nc')).bytes).toBe(SIZE);
    expect(await hashesHeld(lab, donors)).toContain(right);
  }),
);

test('a new version does not take on a chunk that was altered under the seal of the last', () =>
  tell(1, async (lab, { writer, reader, donors }) => {
    publish(lab, TREE, 'jan.nc');
    await writer.transfer({ kind: 'stage', ref: TREE });
    await lab.timeline.sleep(5000);
    tamper(donors);
    publish(lab, TREE, 'feb.nc');
    await reader.transfer({ kind: 'stage', ref: TREE, refresh: true });
    await retrieve(lab, reader, 'era5');
  }));

test('a lender is read by the seal of its borrower', () =>
  tell(1, async (lab, { writer, reader, donors }) => {
    publish(lab, TREE, 'jan.nc');
    await writer.transfer({ kind: 'stage', ref: TREE, lazy: true });
    await writer.transfer({ kind: 'get', ref: 'era5/jan.nc', path: '/home/user/first' });
    await writer.transfer({ kind: 'stage', ref: `${TREE}jan.nc` });
    await lab.timeline.sleep(5000);
    tamper(donors);
    await retrieve(lab, reader, 'era5');
  }));

test('a file in place is not kept on the word of altered rows', () =>
  tell(1, async (lab, { writer, reader, donors }) => {
    await fetchWhole(lab, writer);
    const right = lab.archive.files.get(FILE).bytes;
    const wrong = Buffer.from(right);
    wrong[MiB]++;
    reader.drive.save('/home/user/tas.nc', wrong);
    tamper(donors);
    await reader.transfer({ kind: 'get', ref: FILE, path: '/home/user/tas.nc' });
    expect(reader.drive.find('/home/user/tas.nc').bytes.equals(right)).toBe(true);
  }));

test('a page that everyone has lost is made again from the hashes', () =>
  tell(2, async (lab, { writer, reader }) => {
    await add(lab, writer);
    losePages(lab);
    expect((await retrieve(lab, reader, 'results')).bytes).toBe(SIZE);
  }));

test('with its page lost and its hashes altered, added data is an error, and the rest comes from the archive', () =>
  tell(1, async (lab, { writer, reader, donors }) => {
    await add(lab, writer);
    await fetchWhole(lab, writer);
    for (const { donor, chunk } of copiesOf(donors)) alterRow(writer, alter(donor, chunk));
    losePages(lab);
    await expect(retrieve(lab, reader, 'results')).rejects.toThrow(/signed hashes/);
    expect((await retrieve(lab, reader, FILE)).bytes).toBe(SIZE);
  }));

test('repair does not copy an altered chunk', () =>
  tell(3, async (lab, { writer, donors }) => {
    await add(lab, writer);
    const right = tamper(donors, 1);
    await writer.call('setProtection', { ref: 'results', copies: 3 });
    expect((await hashesHeld(lab, donors)).filter((hash) => hash === right).length).toBeGreaterThanOrEqual(2);
    for (const donor of donors) await donor.call('scrub');
    expect(await hashesHeld(lab, donors)).toEqual([right, right, right]);
  }));

test('a donor that shrinks does not hand an altered chunk over', () =>
  tell(2, async (lab, { writer, donors }) => {
    await fetchWhole(lab, writer, { kind: 'stage', protection: { class: 'transient' } });
    const [{ donor, chunk }, ...others] = copiesOf(donors);
    expect(others).toEqual([]);
    const altered = alter(donor, chunk);
    await donor.call('donate', { bytes: 0 });
    expect(await hashesHeld(lab, donors)).not.toContain(altered.hash);
  }));

test('a removal ends the seal, so a file that changed under the same validator can be staged afresh', () =>
  tell(1, async (lab, { writer, reader }) => {
    await fetchWhole(lab, writer);
    await writer.call('remove', { ref: 'tas.nc' });
    await lab.timeline.sleep(5000);
    const { validator } = lab.archive.files.get(FILE);
    const bytes = publish(lab, FILE);
    lab.archive.files.get(FILE).validator = validator;
    await writer.transfer({ kind: 'stage', ref: FILE });
    await lab.timeline.sleep(5000);
    await reader.transfer({ kind: 'get', ref: FILE, path: '/home/user/anew' });
    expect(reader.drive.find('/home/user/anew').bytes.equals(bytes)).toBe(true);
    expect(new Set(rootsAt(reader)).size).toBe(2);
  }));

test('added data from before seals is sealed when its owner gets it, and by nobody else', () =>
  tell(2, async (lab, { writer, reader, donors }) => {
    await add(lab, writer);
    for (const computer of lab.computers) {
      databaseOf(computer, 'records.db').exec(
        "UPDATE operations SET kind = 'other', subject = NULL WHERE kind = 'seal'",
      );
      await computer.shutDown();
      await computer.start();
    }
    await lab.timeline.sleep(20_000);
    await retrieve(lab, reader, 'results');
    expect(rootsAt(reader)).toEqual([]);
    await retrieve(lab, writer, 'results');
    expect(rootsAt(writer)).toHaveLength(1);
    tamper(donors, 1);
    await retrieve(lab, donors[0], 'results');
  }));
