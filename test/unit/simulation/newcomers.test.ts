// A newcomer reads while its catalog arrives, and a batch job's client reads without ever having it.
import { expect, test, vi } from 'vitest';
import { LarderError } from '../../../app/base/errors.ts';
import { KiB, MiB } from '../../../app/base/sizes.ts';
import { storageOn } from '../../../app/base/storage.ts';
import { idOf } from '../../../app/catalog/ids.ts';
import { DATASET, NAME, VERSION } from '../../../app/catalog/records.ts';
import { Stager } from '../../../app/services/transfers/stage.ts';
import { Excerpts } from '../../../p2p/log/excerpts.ts';
import { change, RecordLog } from '../../../p2p/log/record-log.ts';
import { Identity } from '../../../p2p/members/identity.ts';
import { imageOf } from '../../simulation/backups.ts';
import { filesAt } from '../../simulation/reading.ts';
import { apart } from '../../simulation/scripts.ts';
import { runCampus } from '../../simulation/world/campus.ts';
import { HOME } from '../../simulation/world/computer.ts';
import { diskOf } from '../../simulation/world/disk.ts';
import { Process } from '../../simulation/world/process.ts';

const FOLDER = 'https://archive.test/era5/';
let outputs = 0;

/** Gives the ring so many datasets that nobody reads. */
async function fillCatalog(campus, count) {
  const [founder] = campus.computers;
  await founder.shutDown();
  const process = new Process(campus.timeline, () => 0, campus.onCrash);
  const parts = { clock: process.clock, storage: storageOn(diskOf(process, founder.drive, campus.dice)) };
  const { signer } = await Identity.open(parts, `${HOME}/identity.json`);
  const log = new RecordLog(parts, `${HOME}/records.db`, () => signer);
  const recordsOf = (_, at) => [
    change(DATASET, idOf(at), { source: `https://archive.test/runs/${at}` }),
    change(VERSION, `${idOf(at)}/${idOf(at)}`, { bytes: 1, files: 1, isTree: false, createdAt: 1, verified: true }),
    change(NAME, `run-${at}/${idOf(at)}`, true),
  ];
  log.write(...Array.from({ length: count }, recordsOf).flat());
  log.close();
  await founder.start();
  await campus.until(campus.computers, async (each) => (await each.call('status')).datasets === count);
  await campus.untilAllSee(campus.computers.length);
}

const story = ({ members = 3, datasets = 0 }, script) =>
  runCampus({ members, settleMs: 5000 }, async (campus) => {
    if (datasets > 0) await fillCatalog(campus, datasets);
    await script(campus, ...campus.computers);
  });

async function joined(campus, options) {
  const computer = campus.addComputer();
  await computer.start(options);
  await computer.call('join', await campus.computers[0].call('invite'));
  return computer;
}

const clientOf = (campus) => joined(campus, { isClient: true });
const partOf = async (computer) => (await computer.call('status')).partialCatalog;
const stage = (computer, ref, name) => computer.transfer({ kind: 'stage', ref, name });
const callsIn = (tally, kind) => tally.kinds.get(kind)?.calls ?? 0;

function add(computer, name, text = name) {
  computer.drive.save(`/home/user/${name}`, Buffer.from(text));
  return computer.transfer({ kind: 'add', name, path: `/home/user/${name}` });
}

async function read(computer, ref) {
  const { path } = await computer.transfer({ kind: 'get', ref, path: `/home/user/got-${++outputs}` });
  return Buffer.concat([...filesAt(computer.drive, path).values()]);
}

const outcomeOf = (computer, method, request) =>
  computer
    .call(method, request)
    .catch(({ code, message }) => ({ code, message: message.replace(/just now|\d+ s ago/, '') }));

test('a newcomer reads, lists and adds while a long catalog arrives, and takes no chunks until it has', () =>
  story({ members: 2, datasets: 800 }, async (campus, server, colleague) => {
    const { url, bytes } = campus.publish('tas.nc', 300 * KiB);
    const { version } = await stage(server, url, 'tas');
    const sent = campus.archive.bytesSent;
    const { result: newcomer, ...joining } = await campus.measure(() => joined(campus, { donatedBytes: 64 * MiB }));
    expect(callsIn(joining, 'records.pull/1')).toBeLessThan(6);

    for (const ref of ['tas', url, `tas@${version}`]) expect((await read(newcomer, ref)).equals(bytes)).toBe(true);
    expect(campus.archive.bytesSent).toBe(sent);
    expect((await newcomer.call('datasets', { query: 'run-799' })).rows).toMatchObject([{ name: 'run-799' }]);
    await expect(add(newcomer, 'run-799')).rejects.toMatchObject({ code: 'name-taken' });
    expect(await newcomer.call('status')).toMatchObject({ datasets: 801, partialCatalog: { isArriving: true } });
    await expect(newcomer.call('safety')).rejects.toThrow('still arriving');

    // It goes on from another member after a restart, and what is written meanwhile reaches it too.
    await newcomer.shutDown();
    await server.shutDown();
    await add(colleague, 'late');
    await newcomer.start();
    expect(`${await read(newcomer, 'late')}`).toBe('late');
    await add(newcomer, 'own');
    expect((await colleague.call('has', { ref: 'own' })).holders.map(({ name }) => name)).toEqual([colleague.name]);
    expect((await partOf(newcomer)).datasetsHere).toBeLessThan(800);
    await campus.until([newcomer], async (each) => !(await partOf(each)));
    // Only now does it take chunks, and what was short of a copy gets one.
    await campus.until(
      [colleague],
      async (each) => (await each.call('protection', { ref: 'late' })).storedCopies === 2,
      { limitMs: 60_000 },
    );
    await colleague.shutDown();
    expect((await newcomer.call('datasets')).total).toBe(803);
  }));

test('a copy that has written apart from its twin is a newcomer until it has the catalog again', () =>
  story({ members: 2, datasets: 400 }, async (campus, server, original) => {
    const copy = campus.addComputer();
    for (const { path, bytes } of imageOf(original)) copy.drive.save(path, bytes);
    campus.lan.cut([copy], [server, original]);
    campus.lan.cut([server, original], [copy]);
    await copy.start();
    await add(copy, 'apart');
    await add(original, 'meanwhile');
    campus.lan.heal();
    await campus.until([copy], async (each) => (await each.call('status')).peerId !== original.peerId, { everyMs: 5 });
    expect(await partOf(copy)).toMatchObject({ isArriving: true });
    await campus.until([copy], async (each) => (await each.call('status')).membersOnline === 3, { everyMs: 5 });
    expect((await copy.call('datasets', { query: 'run-399' })).rows).toMatchObject([{ name: 'run-399' }]);
    await campus.until([copy], async (each) => !(await partOf(each)));
    expect(await copy.call('status')).toMatchObject({ datasets: 402 });
    expect(`${await read(server, 'apart')}`).toBe('apart');
  }));

test('a client fetches only what it asks about, is asked for nothing, and forgets what it has looked up', () =>
  story({ members: 2, datasets: 400 }, async (campus, server) => {
    await add(server, 'results');
    let job;
    const traffic = await campus.measure(
      async () => {
        job = await clientOf(campus);
        expect(`${await read(job, 'results')}`).toBe('results');
        await add(server, 'other');
      },
      { lingerMs: 120_000 },
    );
    expect(await job.call('status')).toMatchObject({ datasets: 402, partialCatalog: { datasetsHere: 1 } });
    const logBytes = ['records.pull/1', 'records.push/1', 'records.about/1', 'records.common/1'].map(
      (kind) => traffic.kinds.get(kind)?.bytes ?? 0,
    );
    expect(Math.max(...logBytes)).toBeLessThan(20_000);

    const all = await job.call('datasets', { limit: 1000, offset: 1 });
    expect(all).toEqual(await server.call('datasets', { limit: 1000, offset: 1 }));
    const names = ['results', 'run-7', 'nothing', 'other'];
    const statesOn = async (computer, exact) => {
      const { answers, answerOf } = await computer.call('hasMany', { names, exact });
      return answerOf.map((at) => answers[at].state);
    };
    expect(await statesOn(job)).toEqual(['likely', 'absent', 'absent', 'likely']);
    expect((await partOf(job)).datasetsHere).toBe(1);
    expect(await statesOn(job, true)).toEqual(['full', 'absent', 'absent', 'full']);
    expect(await job.call('namesWith', { text: 'run-39' })).toHaveLength(10);

    await add(job, 'own');
    await job.call('hasMany', { names: all.rows.slice(0, 50).map(({ name }) => name), exact: true });
    expect((await partOf(job)).datasetsHere).toBeGreaterThan(50);
    const many = vi.spyOn(Excerpts.prototype, 'countOnSubjects', 'get').mockReturnValue(Infinity);
    await campus.timeline.sleep(12 * 60_000).finally(() => many.mockRestore());
    expect((await partOf(job)).datasetsHere).toBe(1);
    expect(`${await read(job, 'results')}`).toBe('results');
  }));

test('a client comes to the same verdict as a member on clashes, renames, the trash, rights and lenders', () =>
  story({}, async (campus, server, ada, bob) => {
    const files = ['era5/jan.nc', 'era5/feb.nc', 'a/data.csv', 'b/data.csv'].map((each) =>
      campus.publish(each, 300 * KiB),
    );
    await stage(server, FOLDER, 'era5');
    await stage(ada, files[0].url, 'january');
    await apart(campus, [bob], () => Promise.all([add(ada, 'twice', 'by Ada'), add(bob, 'twice', 'by Bob')]));
    for (const name of ['old', 'binned', 'purged']) await add(ada, name);
    await ada.call('renameDataset', { ref: 'old', name: 'new' });
    await ada.call('remove', { ref: 'binned' });
    await ada.call('remove', { ref: 'purged', now: true });
    await stage(server, files[2].url);
    await server.call('follow', { ref: 'data.csv', cadence: 'weekly' });
    await campus.timeline.sleep(60_000);

    const job = await clientOf(campus);
    const tagged = (await server.call('datasets', { query: 'twice' })).rows.map(({ name }) => name);
    expect(tagged).toHaveLength(2);
    const sent = campus.archive.bytesSent;
    expect((await read(job, 'january')).equals(files[0].bytes)).toBe(true);
    for (const ref of [...tagged, 'twice', 'old', 'new', 'binned', 'purged', 'era5', 'era6', 'january', files[2].url]) {
      const [theirs, ours] = [await outcomeOf(server, 'info', { ref }), await outcomeOf(job, 'info', { ref })];
      expect({ ...ours, barredBy: 0, message: ours.message?.replace(/\d+ min/, '') }, ref).toEqual({
        ...{ ...theirs, barredBy: 0, message: theirs.message?.replace(/\d+ min/, '') },
      });
    }
    await expect(job.call('remove', { ref: 'new' })).rejects.toMatchObject({ code: 'forbidden' });
    expect((await job.call('followed')).map(({ name }) => name)).toEqual(['data.csv']);
    expect((await job.call('trash')).map(({ name }) => name)).toEqual(['binned']);

    // A second client has heard of nothing, so each write must ask first.
    const other = await clientOf(campus);
    await expect(stage(other, files[3].url, 'new')).rejects.toMatchObject({ code: 'name-taken' });
    expect((await stage(other, files[1].url)).name).toBe('feb.nc');
    expect((await stage(other, FOLDER)).name).toBe('era5');
    expect(campus.archive.bytesSent).toBe(sent);
    expect((await stage(other, files[3].url)).name).toMatch(/^data\.csv-/);
    await expect(other.call('renameDataset', { ref: 'feb.nc', name: 'january' })).rejects.toThrow('is taken');
    await other.call('pin', { ref: 'feb.nc' });
    await other.call('restore', { ref: 'binned' });
    expect((await bob.call('info', { ref: 'feb.nc' })).pinned).toBe(true);
    expect(`${await read(job, 'binned')}`).toBe('binned');
    expect(await job.call('trash')).toEqual([]);

    await ada.call('exportLock', { ref: 'new', path: '/home/user/new.lock' });
    const list = { fileName: 'new.lock', base64: ada.drive.find('/home/user/new.lock').bytes.toString('base64') };
    await other.transfer({ kind: 'stage', list, name: 'locked' });
    expect(`${await read(other, 'locked')}`).toBe('old');
  }));

test('a member that is behind or lies costs a client no bytes, and with no answer nothing is taken for absent', () =>
  story({}, async (campus, server, ada, bob) => {
    await add(server, 'results', 'first');
    const job = await clientOf(campus);
    const { about } = Excerpts.prototype;
    const faults = [
      (all) => all.slice(0, all.findIndex(({ kind }) => kind === NAME.name) + 1),
      (all) =>
        all.map((each) => (each.kind === VERSION.name ? { ...each, clock: each.clock + 1e9, value: null } : each)),
    ];
    await job.shutDown();
    await add(server, 'results', 'second');
    await job.start({ isClient: true });
    await campus.untilAllSee(4);
    // The first two to answer are at fault.
    const spy = vi.spyOn(Excerpts.prototype, 'about').mockImplementation(function (subject) {
      return (faults.shift() ?? ((all) => all))(about.call(this, subject));
    });
    expect(`${await read(job, 'results').finally(() => spy.mockRestore())}`).toBe('second');
    expect(faults).toEqual([]);

    const { url } = campus.publish('tas.nc', KiB);
    await stage(server, url);
    await apart(campus, [job], async () => {
      const attempts = [
        () => job.call('has', { ref: 'tas.nc' }),
        () => job.call('datasets'),
        () => stage(job, url),
        () => add(job, 'tas.nc'),
      ];
      for (const attempt of attempts) await expect(attempt()).rejects.toThrow('no member that has it answers');
    });
    for (const each of [ada, bob]) expect((await each.call('datasets')).total).toBe(2);
  }));

test('a client goes to the three nearest in one hop, and walks the DHT when those that it knows do not answer', () =>
  story({ members: 12 }, async (campus, server) => {
    const job = await clientOf(campus);
    await campus.untilAllSee(13);
    await campus.timeline.sleep(60_000);
    const lookUp = (ref) => campus.measure(() => job.call('planRemoval', { ref }).catch(({ code }) => code));
    const direct = await lookUp('nothing');
    expect([direct.result, callsIn(direct, 'records.about/1'), direct.kinds.has('kad')]).toEqual([
      'unknown-name',
      3,
      false,
    ]);

    // The nearest that it knows of fail it, and so do three of its neighbours.
    await add(server, 'results');
    const { about } = Excerpts.prototype;
    let failuresLeft = 6;
    const spy = vi.spyOn(Excerpts.prototype, 'about').mockImplementation(function (subject) {
      if (failuresLeft-- > 0) throw new LarderError('disk', 'The disk has failed.');
      return about.call(this, subject);
    });
    const walked = await campus.measure(() => job.call('has', { ref: 'results' })).finally(() => spy.mockRestore());
    expect([walked.result.state, walked.kinds.has('kad')]).toEqual(['full', true]);
  }));

test("jobs' results are the inviter's whoever let them in, and jobs with one invitation go on with each other's", () =>
  story({}, async (campus, server, ada, bob) => {
    const [invitation, another] = [await ada.call('invite'), await bob.call('invite')];
    await ada.shutDown();
    const [first, second, stranger] = [campus.addComputer(), campus.addComputer(), campus.addComputer()];
    for (const job of [first, second, stranger]) {
      await job.start({ isClient: true });
      await job.call('join', job === stranger ? another : invitation);
    }
    // The first job ends while the second is at work on the same path.
    const { stage } = Stager.prototype;
    let version;
    const spy = vi.spyOn(Stager.prototype, 'stage').mockImplementationOnce(async function (...asked) {
      ({ version } = await add(first, 'res'));
      return stage.apply(this, asked);
    });
    expect((await add(second, 'res').finally(() => spy.mockRestore())).version).toBe(version);
    expect((await server.call('info', { ref: 'res' })).owner.name).toBe(ada.name);
    expect(await add(second, 'res')).toMatchObject({
      version,
      notices: [expect.stringContaining('Nothing has changed')],
    });
    await add(second, 'res', 'more');
    await add(first, 'res', 'still more');
    expect(await server.call('info', { ref: 'res' })).toMatchObject({
      owner: { name: ada.name },
      versions: { length: 3 },
    });
    await expect(add(stranger, 'res')).rejects.toThrow(`Only ${ada.name} may`);
    for (const each of [server, bob, stranger])
      await expect(each.call('remove', { ref: 'res' })).rejects.toMatchObject({ code: 'forbidden' });

    await ada.start();
    await campus.until([ada], async (each) => (await each.call('datasets')).total === 1);
    await ada.call('remove', { ref: 'res' });
    await campus.until([server], async (each) => (await each.call('datasets')).total === 0);
  }));

test('a job does not wait for the client of one that has just died', () =>
  story({ members: 2 }, async (campus) => {
    const first = await clientOf(campus);
    await campus.untilAllSee(3);
    first.kill({ isPowerCut: true });
    expect((await campus.measure(() => clientOf(campus))).workMs).toBeLessThan(2000);
  }));
