// Finding datasets in a ring by what is said of them, and by their files.
import { expect, test } from 'vitest';
import { gapsInWords, matchesInWords } from '../../../app/api/search.ts';
import { MiB } from '../../../app/base/sizes.ts';
import { datasetIdOf } from '../../../app/catalog/ids.ts';
import { byNearness } from '../../../p2p/dht/key-space.ts';
import { LOGIN_HOST, Origin } from '../../simulation/data.ts';
import { runLab } from '../../simulation/lab.ts';
import { HOME } from '../../simulation/world/computer.ts';

/** The reader gives nothing to the ring, so it has no manifest but of what it reads. */
async function tell(donorCount, script, plan = {}) {
  const story = async (lab) => {
    const [reader, ...donors] = lab.computers;
    const { code } = await donors[0].call('invite');
    for (const each of [...donors.slice(1), reader]) await each.call('join', { code });
    const wait = (seconds = 5) => lab.timeline.sleep(1000 * seconds);
    await wait();
    const publish = (url, paths, details) => {
      const tree = new Origin(url, paths, { url, source: url, ...details });
      for (const path of lab.archive.files.keys()) if (path.startsWith(url)) lab.archive.files.delete(path);
      for (const path of paths) lab.data.publish(tree, path, 20);
      return url;
    };
    const urlOf = (name) => `https://archive.test/${datasetIdOf(name).replace(/\D/g, '')}/`;
    const stage = (name, paths, more) =>
      donors[0].transfer({ kind: 'stage', ref: publish(urlOf(name), paths), name, ...more });
    const ask = (query, computer = reader, more = {}) => computer.call('datasets', { query, ...more });
    /** Each as `name`, or `name: file`. */
    async function find(query, computer, more) {
      const { rows, total, fileGaps } = await ask(query, computer, more);
      expect([total, fileGaps]).toEqual([rows.length, undefined]);
      return rows.map(({ name, matchedFile }) => (matchedFile ? `${name}: ${matchedFile}` : name));
    }
    await script({ lab, reader, donors, wait, publish, urlOf, stage, ask, find });
  };
  const donations = [0, ...Array(donorCount).fill(20 * MiB)];
  const { violations } = await runLab(
    { seed: 1, donations, steps: [], ...plan },
    { script: story, endsWithCheck: false },
  );
  expect(violations).toEqual([]);
}

test('names, descriptions, tags, owners and files match as people type them', () =>
  tell(2, async ({ reader, donors, wait, stage, find }) => {
    await stage('atlas', ['raw/Liver_R1.fastq.gz', 'raw/lung_R2.fastq.gz', 'liver/notes.txt', '100%_done.txt']);
    for (const path of ['2020/Zu\u0308rich.nc', '2021/東京都.nc', 'say "hi".txt'])
      donors[1].drive.save(`/home/user/weather/${path}`, Buffer.from(path));
    await donors[1].transfer({ kind: 'add', path: '/home/user/weather', name: 'weather' });
    await donors[1].call('describe', {
      ref: 'atlas',
      text: 'Mouse organs\r\nin Kraków ',
      tags: ['scRNA, draft', 'Draft'],
    });
    await donors[1].call('rename', { name: 'Genome Núcleo' });
    await wait();
    expect(await reader.call('info', { ref: 'atlas' })).toMatchObject({
      description: 'Mouse organs\nin Kraków',
      tags: ['scRNA', 'draft'],
    });
    const expected = {
      'krakow MOUSE': ['atlas'],
      scrna: ['atlas'],
      nucleo: ['weather'],
      'nucleo 2020': ['weather: 2020/Zu\u0308rich.nc'],
      'liver_r1.FASTQ': ['atlas: raw/Liver_R1.fastq.gz'],
      liver: ['atlas: raw/Liver_R1.fastq.gz'],
      'draft lung': ['atlas: raw/lung_R2.fastq.gz'],
      'lung r2': ['atlas: raw/lung_R2.fastq.gz'],
      'notes lung': ['atlas: liver/notes.txt'],
      R2: ['atlas: raw/lung_R2.fastq.gz'],
      '*.nc': ['weather: 2020/Zu\u0308rich.nc'],
      Zürich: ['weather: 2020/Zu\u0308rich.nc'],
      東京: ['weather: 2021/東京都.nc'],
      '"hi".txt': ['weather: say "hi".txt'],
      '%': ['atlas: 100%_done.txt'],
      ...Object.fromEntries(
        ['lung r3', 'draft zurich', 'l_ver', "') OR 1 --", 'NEAR(a b) paths:*', '\\', 'a\0zz'].map((query) => [
          query,
          [],
        ]),
      ),
    };
    for (const computer of [reader, donors[0]]) {
      for (const [query, found] of Object.entries(expected))
        expect([query, await find(query, computer)]).toEqual([query, found]);
    }
    expect(await find('lung', reader, { sort: 'cached' })).toEqual(['atlas: raw/lung_R2.fastq.gz']);
    expect(await reader.call('namesWith', { text: 'AT' })).toEqual(['atlas', 'weather']);
  }));

test.each([
  ['one manifest', undefined],
  ['pages', 2],
])('a search follows new versions, names, descriptions and removals, with the files in %s', (_how, filesInPage) =>
  tell(
    2,
    async ({ donors: [donor], reader, wait, stage, find }) => {
      const kept = [...'abcdefgh'].map((letter) => `${letter}/kept.csv`);
      await stage('survey', [...kept, 'old.csv']);
      expect(await find('old.csv', donor)).toEqual(['survey: old.csv']);
      await stage('survey', [...kept, 'new.csv'], { refresh: true });
      await donor.call('describe', { ref: 'survey', tags: ['birds'] });
      await donor.call('renameDataset', { ref: 'survey', name: 'census' });
      await wait();
      const found = await Array.fromAsync(['old.csv', 'new.csv birds', 'census h/kept', 'survey kept'], (each) =>
        find(each),
      );
      expect(found).toEqual([[], ['census: new.csv'], ['census: h/kept.csv'], []]);

      expect([await find('a/kept new.csv birds'), await find('a/kept new.csv fish')]).toEqual([
        ['census: new.csv'],
        [],
      ]);

      await donor.call('pin', { ref: 'census' });
      await donor.call('remove', { ref: 'census' });
      await wait();
      expect(await find('new.csv')).toEqual([]);
      await donor.call('restore', { ref: 'census' });
      await wait();
      expect(await find('new.csv birds', reader)).toEqual(['census: new.csv']);
    },
    { filesInPage },
  ),
);

test('it says how many datasets were not searched and who is off, and only while some were not', () =>
  tell(5, async ({ donors, wait, urlOf, stage, ask, find }) => {
    const names = Array.from({ length: 24 }, (_, at) => `set${String(at).padStart(2, '0')}`);
    for (const name of names) await stage(name, ['wind.nc', 'other'], { lazy: true });
    await wait();
    expect(await find('wind')).toHaveLength(names.length);

    const peers = donors.map(({ peerId }) => peerId);
    const replicasOf = (name) => byNearness(datasetIdOf(urlOf(name)), peers).slice(0, 3);
    // The member that staged them has them all.
    const off = donors.filter(({ peerId }) => [peers[0], ...replicasOf(names[0])].includes(peerId));
    const lost = names.filter((name) => replicasOf(name).every((peer) => off.some(({ peerId }) => peerId === peer)));
    for (const donor of off) donor.kill({ isPowerCut: true });
    const atOnce = await ask('wind');
    expect(atOnce.fileGaps.outOfReach).toBeGreaterThanOrEqual(lost.length);
    await wait(120);
    const { total, fileGaps } = await ask('wind');
    expect([total, fileGaps.outOfReach]).toEqual([names.length - lost.length, lost.length]);
    expect(gapsInWords(fileGaps).join()).toContain(`${off.map(({ name }) => name).join(', ')} are offline`);
    expect((await ask(lost[0])).rows).toMatchObject([{ name: lost[0] }]);

    for (const donor of off.slice(1)) await donor.start();
    await wait(120);
    expect(await find('wind')).toHaveLength(names.length);
  }));

test('a private dataset is found on its machine alone, and takes its description along when it is shared', () =>
  tell(2, async ({ donors: [owner, other], reader, wait, publish, find }) => {
    const ref = publish(`https://${LOGIN_HOST}/cohort/`, ['patient_17.vcf', 'other'], { needsLogin: true });
    await owner.call('saveLogin', { archive: LOGIN_HOST, kind: 'password', user: 'user', secret: 'secret' });
    await owner.transfer({ kind: 'stage', ref, name: 'cohort' });
    await owner.call('describe', { ref: 'cohort', text: 'Embargoed variants' });
    await owner.transfer({ kind: 'stage', ref: publish('https://archive.test/open/', ['a', 'b']), name: 'open' });
    await wait();
    expect(await find('embargoed patient', owner)).toEqual(['cohort: patient_17.vcf']);
    for (const query of ['patient', 'embargoed']) {
      expect([await find(query), await find(query, other), await find(query, owner, { asGuest: true })].flat()).toEqual(
        [],
      );
    }
    for (const computer of [reader, other]) {
      for (const file of ['names.db', 'records.db'])
        expect(computer.drive.find(`${HOME}/${file}`).database.image().toString('latin1')).not.toMatch(
          /embargoed|patient_/i,
        );
    }
    await owner.transfer({ kind: 'stage', ref: 'cohort', share: true });
    await wait();
    expect(await find('embargoed patient')).toEqual(['cohort: patient_17.vcf']);
  }));

test('only its owner describes added data, and what is refused changes nothing', () =>
  tell(2, async ({ donors: [owner, other], wait }) => {
    owner.drive.save('/home/user/results', Buffer.from('results'));
    await owner.transfer({ kind: 'add', path: '/home/user/results', name: 'results' });
    const describe = (computer, what) => computer.call('describe', { ref: 'results', ...what });
    const longest = { text: '語'.repeat(4000), tags: Array.from({ length: 32 }, (_, at) => `${at}`.padEnd(60, '語')) };
    await describe(owner, longest);
    await wait();
    await expect(describe(other, { text: 'mine' })).rejects.toMatchObject({ code: 'forbidden' });
    for (const [what, cause] of [
      [{ text: 'x'.repeat(4001) }, /4001 characters/],
      [{ text: 'new', tags: ['x'.repeat(61)] }, /more than 60/],
      [{ text: 'new', tags: [...longest.tags, 'more'] }, /33 tags/],
      [{ ref: 'results/part', text: 'new' }, /whole dataset/],
    ])
      await expect(describe(owner, what)).rejects.toThrow(cause);
    expect(await describe(other, {})).toEqual({ name: 'results', description: longest.text, tags: longest.tags });
    expect(await describe(owner, { tags: [''] })).toMatchObject({ description: longest.text, tags: [] });
  }));

test("who brought a dataset finds it, and a member's short name is not found inside words", () =>
  tell(2, async ({ donors: [cy, ana], reader, wait, stage, ask, find }) => {
    await cy.call('rename', { name: 'cy' });
    await ana.call('rename', { name: 'Ana Silva' });
    const texts = { plan: 'Data Management', letters: 'From Ana, by post', banana: 'Fruit' };
    for (const [name, text] of Object.entries(texts)) {
      await stage(name, ['wind.nc', 'other']);
      await cy.call('describe', { ref: name, text });
    }
    await ana.call('pin', { ref: 'banana' });
    await wait();
    const why = async (query) => (await ask(query)).rows.map((row) => `${row.name} ${matchesInWords(row.matches)}`);
    expect(await why('cy')).toEqual([
      'banana brought in by: cy',
      'letters brought in by: cy',
      'plan brought in by: cy',
    ]);
    expect(await why('ana')).toEqual(['banana ', 'letters description: Ana']);
    expect(await why('silva')).toEqual(['banana owner: Ana Silva']);
    expect(await why('anag')).toEqual(['plan description: Management']);
    for (const computer of [reader, cy]) {
      expect(await find('ana wind', computer)).toEqual(['banana: wind.nc', 'letters: wind.nc']);
      expect(await find('cy wind', computer)).toHaveLength(3);
    }
  }));
