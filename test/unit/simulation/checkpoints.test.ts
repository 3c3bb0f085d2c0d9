// Checkpoints of the log, with whole members on virtual time.
import { expect, onTestFinished, test, vi } from 'vitest';
import { MiB } from '../../../app/base/sizes.ts';
import { Excerpts } from '../../../p2p/log/excerpts.ts';
import { Door } from '../../../p2p/members/door.ts';
import { cutOff, letWeeksPass } from '../../simulation/absences.ts';
import { databaseOf } from '../../simulation/altering.ts';
import { filesAt, retrieve } from '../../simulation/reading.ts';
import { add, joinAll, namesOn, tell } from '../../simulation/scripts.ts';
import { HOME, STORE } from '../../simulation/world/computer.ts';
import { Dice } from '../../simulation/world/dice.ts';
import { sha256 } from '../../support/scratch.ts';

const inLab = (computers, script) =>
  tell(Array(computers).fill(8 * MiB), (lab) => script(lab, ...lab.computers), {
    endsWithCheck: false,
    leastCompacted: 1,
  });

const countIn = (computer, rows) =>
  databaseOf(computer, 'records.db').prepare(`SELECT count(*) AS count FROM ${rows}`).get().count;
const chunksOn = ({ drive }) => [...drive.walk(STORE)].filter(({ path }) => /\.[0-9a-f]{64}$/.test(path)).length;

async function renameOften(computer, name) {
  for (let at = 0; at < 10; at++) {
    await computer.call('renameDataset', { ref: name, name: 'other' });
    await computer.call('renameDataset', { ref: 'other', name });
  }
}

/** Empties the computer, and returns the function that starts a client on it. */
async function asJob(lab, computer, code) {
  await computer.shutDown();
  computer.drive.link(HOME, undefined);
  computer.drive.save('/home/user/invitation', Buffer.from(code));
  lab.donations.set(computer, Infinity);
  return () => lab.start(computer, { isClient: true, joinFile: '/home/user/invitation' });
}

test('doctor says when absent members keep a long log from being compacted', () =>
  inLab(3, async (lab, server, ...others) => {
    await joinAll(lab);
    const isLong = vi.spyOn(Excerpts.prototype, 'logExceeds').mockReturnValue(true);
    onTestFinished(() => isLong.mockRestore());
    const texts = [];
    for (const each of others) {
      await each.shutDown();
      await lab.timeline.sleep(30_000);
      texts.push((await server.call('doctor')).find(({ name }) => name === 'Catalog')?.text);
    }
    expect(texts).toEqual([
      undefined,
      expect.stringMatching(/not compacted .* offline: (A, B|B, A|A and B|B and A)\./),
    ]);
  }));

test('a member that was away frees what was removed, and keeps what it had pinned or added', () =>
  inLab(3, async (lab, server, owner, away) => {
    await joinAll(lab);
    for (const name of ['kept', 'pinned', 'removed']) await add(lab, owner, name, { class: 'critical' });
    await renameOften(owner, 'kept');
    await lab.timeline.sleep(30_000);
    cutOff(lab, away);
    await lab.timeline.sleep(60_000);
    await away.call('pin', { ref: 'pinned' });
    await add(lab, away, 'notes');
    for (const ref of ['pinned', 'removed']) await owner.call('remove', { ref, now: true });
    const operations = countIn(server, 'operations');
    await letWeeksPass(lab);
    expect(countIn(server, 'operations')).toBeLessThan(operations / 3);
    expect(chunksOn(away)).toBe(4);

    lab.lan.heal();
    await lab.timeline.sleep(120_000);
    for (const each of lab.computers) {
      expect(await namesOn(each)).toEqual(['kept', 'notes', 'pinned']);
      expect(countIn(each, 'operations')).toBe(countIn(server, 'operations'));
    }
    expect(chunksOn(away)).toBe(3);
    for (const name of ['kept', 'notes', 'pinned']) await retrieve(lab, server, name);
  }));

test('a compacted log serves a newcomer with data of its own, a copied directory and restored keys', () =>
  inLab(4, async (lab, server, owner, newcomer, copy) => {
    await owner.call('join', await server.call('invite'));
    for (const name of ['kept', 'removed']) await add(lab, owner, name);
    await renameOften(owner, 'kept');
    await lab.act(owner, 'back-up', new Dice(1));
    const backup = lab.backups.get(owner);
    await owner.call('remove', { ref: 'removed', now: true });
    await add(lab, newcomer, 'own');
    await renameOften(newcomer, 'own');
    await letWeeksPass(lab);
    expect([owner, newcomer].map((each) => countIn(each, 'checkpoints'))).toEqual([1, 0]);

    const startFrom = async (computer, files) => {
      computer.kill({ isPowerCut: true });
      computer.drive.link(HOME, undefined);
      for (const { path, bytes } of files) computer.drive.save(path, bytes);
      await lab.install(computer);
      await lab.timeline.sleep(60_000);
    };
    await newcomer.call('join', await server.call('invite'));
    await startFrom(copy, backup);
    await startFrom(
      owner,
      backup.filter(({ path }) => path.endsWith('/identity.json')),
    );
    await owner.call('renameDataset', { ref: 'kept', name: 'last' });
    await lab.timeline.sleep(30_000);
    for (const each of lab.computers) expect(await namesOn(each)).toEqual(['last', 'own']);
    expect((await copy.call('status')).peerId).not.toBe(owner.peerId);
  }));

test("a job's client that has been forgotten runs again, and no longer knows what was removed", () =>
  inLab(3, async (lab, server, owner, client) => {
    const { code } = await server.call('invite');
    await owner.call('join', { code });
    for (const name of ['kept', 'removed']) await add(lab, owner, name);
    const runJob = await asJob(lab, client, code);
    await runJob();
    await retrieve(lab, client, 'removed');
    await client.shutDown();
    await owner.call('remove', { ref: 'removed', now: true });
    const recordsOfClient = () => countIn(owner, `records WHERE key = '${client.peerId}'`);
    expect(recordsOfClient()).toBe(2);
    await letWeeksPass(lab);
    expect(recordsOfClient()).toBe(0);

    await runJob();
    await retrieve(lab, client, 'kept');
    await expect(client.call('info', { ref: 'removed' })).rejects.toMatchObject({ code: 'unknown-name' });
    await lab.timeline.sleep(30_000);
    expect(recordsOfClient()).toBe(2);
  }));

test('joins that broke off do not outvote the members, and can be taken up after they are forgotten', () =>
  inLab(5, async (lab, server, owner, ...broken) => {
    const invitation = await server.call('invite');
    await owner.call('join', invitation);
    await add(lab, owner, 'kept');
    await renameOften(owner, 'kept');
    const [halfway, refused] = broken;
    const { redeemAt } = Door.prototype;
    const spy = vi.spyOn(Door.prototype, 'redeemAt');
    onTestFinished(() => spy.mockRestore());
    for (const each of broken) {
      // One has saved its welcome by then, and the others never got theirs.
      spy.mockImplementation(async function (...asked) {
        const welcome = await redeemAt.apply(this, asked);
        cutOff(lab, each);
        if (each === halfway) return welcome;
        throw new Error('The reply was lost');
      });
      await each.call('join', invitation).catch(() => {});
      await each.shutDown();
    }
    spy.mockRestore();
    lab.lan.heal();
    expect(await server.call('members')).toHaveLength(5);
    await letWeeksPass(lab);
    for (const each of [server, owner])
      expect([countIn(each, 'checkpoints'), (await each.call('members')).length]).toEqual([1, 2]);

    for (const each of [halfway, refused]) await lab.start(each);
    await refused.call('join', await server.call('invite'));
    await lab.timeline.sleep(60_000);
    for (const each of [server, owner, halfway, refused]) {
      const online = (await each.call('members')).map(({ online }) => online);
      expect([countIn(each, 'checkpoints'), await namesOn(each), online]).toEqual([1, ['kept'], Array(4).fill(true)]);
    }
  }));

test('a new client is not misled by a member that has missed a checkpoint', () =>
  inLab(4, async (lab, server, owner, away, client) => {
    for (const each of [owner, away]) await each.call('join', await server.call('invite'));
    for (const name of ['reused', 'removed']) await add(lab, owner, name);
    await lab.timeline.sleep(30_000);
    for (const each of [server, owner]) {
      lab.lan.cut([away], [each]);
      lab.lan.cut([each], [away]);
    }
    for (const ref of ['reused', 'removed']) await owner.call('remove', { ref, now: true });
    await add(lab, server, 'reused');
    await letWeeksPass(lab);
    expect([owner, away].map((each) => countIn(each, 'checkpoints'))).toEqual([1, 0]);

    await (await asJob(lab, client, (await server.call('invite')).code))();
    await lab.timeline.sleep(60_000);
    expect((await client.call('members')).filter(({ online }) => online)).toHaveLength(4);
    expect(countIn(away, 'checkpoints')).toBe(0);
    await expect(client.call('info', { ref: 'removed' })).rejects.toMatchObject({ code: 'unknown-name' });
    expect((await client.call('info', { ref: 'reused' })).id).toBe((await server.call('info', { ref: 'reused' })).id);
  }));

test('a pin that was made while away keeps what it borrows from added data that has been forgotten', () =>
  inLab(3, async (lab, server, owner, away) => {
    await joinAll(lab);
    await add(lab, owner, 'lender', { class: 'critical' });
    await owner.call('exportLock', { ref: 'lender', path: '/home/user/lender.lock' });
    const base64 = owner.drive.find('/home/user/lender.lock').bytes.toString('base64');
    await owner.transfer({ kind: 'stage', list: { fileName: 'lender.lock', base64 }, name: 'view' });
    const read = async (computer) => {
      const { path } = await computer.transfer({ kind: 'get', ref: 'view', path: '/home/user/view' });
      return [...filesAt(computer.drive, path).values()].map((bytes) => sha256(bytes));
    };
    const before = await read(owner);
    await lab.timeline.sleep(30_000);
    cutOff(lab, away);
    await lab.timeline.sleep(60_000);
    await away.call('pin', { ref: 'view' });
    for (const ref of ['view', 'lender']) await owner.call('remove', { ref, now: true });
    await letWeeksPass(lab);
    expect(countIn(server, 'operations WHERE subject IS NOT NULL')).toBe(0);

    lab.lan.heal();
    await lab.timeline.sleep(120_000);
    expect([await namesOn(server), await read(server)]).toEqual([['view'], before]);
  }));

test('a path goes on with its dataset, though the rename of that is long past', () =>
  inLab(2, async (lab, _server, owner) => {
    await joinAll(lab);
    const addPath = () => add(lab, owner, 'results', { isDefaultName: true });
    const { name } = await addPath();
    await owner.call('renameDataset', { ref: name, name: 'draft' });
    await renameOften(owner, 'draft');
    await owner.call('renameDataset', { ref: 'draft', name: 'paper' });
    await letWeeksPass(lab);
    expect([countIn(owner, 'operations') < 25, (await addPath()).name]).toEqual([true, 'paper']);
  }));

test('a damaged log is salvaged past the gaps that a checkpoint has left, with nobody to ask', () =>
  inLab(2, async (lab, server, owner) => {
    await joinAll(lab);
    await add(lab, owner, 'kept');
    await renameOften(owner, 'kept');
    await letWeeksPass(lab);
    const sql = "SELECT rootpage FROM sqlite_schema WHERE name = 'records'";
    const { rootpage } = databaseOf(owner, 'records.db').prepare(sql).get();
    for (const each of [server, owner]) await each.shutDown();
    const path = `${HOME}/records.db`;
    owner.drive.save(path, Buffer.from(owner.drive.find(path).bytes).fill(1, 4096 * (rootpage - 1), 4096 * rootpage));
    await lab.start(owner);
    expect(owner.drive.find(`${path}.damaged`)).toBeDefined();
    expect([countIn(owner, 'checkpoints'), await namesOn(owner)]).toEqual([1, ['kept']]);
  }));
