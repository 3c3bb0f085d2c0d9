// The trash, pins by version and who may change what, with whole members on virtual time.
import { expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB } from '../../../app/base/sizes.ts';
import { Door } from '../../../p2p/members/door.ts';
import { cutOff } from '../../simulation/absences.ts';
import { retrieve } from '../../simulation/reading.ts';
import { addFile, apart, joinAll, namesOn, tell } from '../../simulation/scripts.ts';
import { STORE } from '../../simulation/world/computer.ts';

const FILE = 'https://archive.test/tas.nc';
const DAY_MS = 24 * 3600_000;

const inLab = (script, donations = [8 * MiB, 8 * MiB, 0]) =>
  tell(donations, async (lab) => {
    await joinAll(lab);
    await script(lab, ...lab.computers);
  });

const chunkSizesIn = ({ computers }) =>
  computers
    .flatMap(({ drive }) => (drive.find(STORE) ? [...drive.walk(STORE)] : []))
    .filter(({ path }) => /\.[0-9a-f]{64}$/.test(path))
    .map(({ node }) => node.bytes.length);

async function passDays({ timeline }, days) {
  timeline.leap(days * DAY_MS);
  await timeline.sleep(6 * 60_000);
}

/** Stages a new state of the archive's file. */
async function refresh(lab, computer, bytes) {
  lab.data.publish(
    lab.data.sources.find(({ url }) => url === FILE),
    '',
    bytes,
  );
  return (await computer.transfer({ kind: 'stage', ref: FILE, refresh: true })).version;
}

const pinsOf = async (computer, ref) =>
  (await computer.call('info', { ref })).versions.flatMap(({ version, pinned }) => (pinned ? [version] : []));

test('added data comes back from the trash with its versions, class and pins, and its history tells who did what', () =>
  inLab(async (lab, server, owner) => {
    const versions = [];
    for (const bytes of [100, 200, 300, 400]) versions.push((await addFile(lab, owner, 'thesis', bytes)).version);
    await owner.call('setProtection', { ref: 'thesis', class: 'important' });
    await owner.call('pin', { ref: `thesis@${versions[1]}` });
    await owner.call('renameDataset', { ref: 'thesis', name: 'book' });
    expect(await owner.call('remove', { ref: 'book' })).toMatchObject({ freed: true, versions: 4 });
    await expect(server.call('info', { ref: 'book' })).rejects.toThrow(/in the trash/);
    await passDays(lab, 6);
    expect(await server.call('trash')).toMatchObject([{ name: 'book', removedBy: 'A', versions: 4 }]);

    await server.call('restore', { ref: 'book' });
    const info = await owner.call('info', { ref: 'book' });
    expect([info.class, await pinsOf(owner, 'book')]).toEqual(['important', [versions[1]]]);
    expect(info.history.map(({ by, action }) => `${by} ${action}`).reverse()).toEqual([
      ...['A added', 'A new-version', 'A new-version', 'A new-version'],
      ...['A pinned', 'A renamed', 'A removed', 'Server restored'],
    ]);
    await passDays(lab, 2);
    for (const [at, version] of versions.entries()) {
      expect((await retrieve(lab, server, `book@${version}`)).bytes).toBe(100 * (at + 1));
    }
  }));

test('the trash is emptied after seven days, though the remover is off', () =>
  inLab(async (lab, server, _desktop, owner) => {
    await addFile(lab, owner, 'thesis');
    await owner.call('remove', { ref: 'thesis' });
    await expect(server.call('purge', { ref: 'thesis' })).rejects.toMatchObject({ code: 'forbidden' });
    await owner.shutDown();
    await passDays(lab, 7.1);
    expect([await server.call('trash'), chunkSizesIn(lab)]).toEqual([[], []]);
  }));

const trashOn = async (computer) => (await computer.call('trash')).map(({ name }) => name);

test.each([
  ['its owner', [8 * MiB, 8 * MiB, 8 * MiB], 1],
  ['its only holder', [8 * MiB, 0, 0], 0],
])('what has been restored stays, though %s is cut off when the week ends', (_who, donations, away) =>
  inLab(async (lab, _server, owner, colleague) => {
    const { version } = await addFile(lab, owner, 'results', 500);
    await addFile(lab, owner, 'results', 600);
    await addFile(lab, owner, 'thesis', 700);
    for (const ref of [`results@${version}`, 'thesis']) await owner.call('remove', { ref });
    await apart(lab, [lab.computers[away]], async () => {
      await colleague.call('restore', { ref: `results@${version}` });
      await colleague.call('restore', { ref: 'thesis', name: 'book' });
      await passDays(lab, 7.1);
    });
    expect((await retrieve(lab, owner, `results@${version}`)).bytes).toBe(500);
    expect((await retrieve(lab, owner, 'book')).bytes).toBe(700);
  }, donations),
);

test('joins that broke off do not keep two members from emptying the trash, nor let one do it alone', () =>
  tell(
    Array(5).fill(8 * MiB),
    async (lab) => {
      const [server, owner, ...broken] = lab.computers;
      const invitation = await server.call('invite');
      await owner.call('join', invitation);
      const { redeemAt } = Door.prototype;
      const spy = vi.spyOn(Door.prototype, 'redeemAt');
      onTestFinished(() => spy.mockRestore());
      for (const each of broken) {
        spy.mockImplementation(async function (...asked) {
          await redeemAt.apply(this, asked);
          cutOff(lab, each);
          throw new Error('The reply was lost');
        });
        await expect(each.call('join', invitation)).rejects.toThrow();
        await each.shutDown();
      }
      lab.lan.heal();
      expect(await server.call('members')).toHaveLength(5);
      await addFile(lab, owner, 'thesis');
      await owner.call('remove', { ref: 'thesis' });
      await apart(lab, [owner], async () => {
        await passDays(lab, 7.1);
        expect([await trashOn(server), await trashOn(owner)]).toEqual([['thesis'], ['thesis']]);
      });
      await passDays(lab, 0.1);
      expect([await trashOn(server), chunkSizesIn(lab)]).toEqual([[], []]);
    },
    { endsWithCheck: false },
  ));

test('a clock that is a month ahead does not empty the trash', () =>
  inLab(async (lab, server, owner) => {
    for (const name of 'abcdef') {
      await addFile(lab, owner, name);
      await owner.call('remove', { ref: name });
    }
    owner.clockErrorMs = 30 * DAY_MS;
    await passDays(lab, 0);
    expect(await trashOn(server)).toHaveLength(6);
    owner.clockErrorMs = 0;
  }));

test('a remover whose clock is a month behind does not shorten the week, even once it is put right', () =>
  inLab(async (lab, server, owner) => {
    for (const name of 'abcdef') await addFile(lab, owner, name);
    await passDays(lab, 10);
    owner.clockErrorMs = -30 * DAY_MS;
    for (const ref of 'abcdef') await owner.call('remove', { ref });
    await passDays(lab, 0);
    owner.clockErrorMs = 0;
    await server.shutDown();
    await server.start();
    await passDays(lab, 6.9);
    const rows = await server.call('trash');
    expect(rows).toHaveLength(6);
    expect(rows[0].expiresAt - rows[0].removedAt).toBeGreaterThan(16 * DAY_MS);
    await passDays(lab, 0.2);
    expect(await trashOn(server)).toEqual([]);
  }));

test('remove-member and the doctor count the trash', () =>
  inLab(
    async (lab, server, owner) => {
      await addFile(lab, owner, 'thesis');
      await owner.call('remove', { ref: 'thesis' });
      await apart(lab, [server], async () => {
        const { atRisk } = await owner.call('removalCost', { member: 'Server' });
        expect(atRisk).toMatchObject([{ kind: 'trashed', name: 'thesis', missingBytes: 500 }]);
        await expect(owner.call('removeMember', { member: 'Server', keepsTrash: true })).rejects.toThrow(
          /in the trash/,
        );
        expect((await owner.call('safety')).concerns).toMatchObject([{ ref: 'thesis', risk: 'unreadable' }]);
      });
    },
    [8 * MiB, 0],
  ));

test('a restore warns if its data or most of the ring is out of reach', () =>
  inLab(async (lab, _server, _desktop, owner) => {
    for (const ref of ['notes', 'thesis']) {
      await addFile(lab, owner, ref);
      await owner.call('remove', { ref });
    }
    expect((await owner.call('restore', { ref: 'notes' })).notices).toEqual([]);
    const { notices } = await apart(lab, [owner], () => owner.call('restore', { ref: 'thesis' }));
    expect(notices).toEqual([expect.stringMatching(/^Not all of "thesis"/), expect.stringMatching(/may purge it/)]);
  }));

test("a version that a colleague restores is still read after its owner's purge that had not heard of that", () =>
  inLab(
    async (lab, server, owner) => {
      const ref = `thesis@${(await addFile(lab, owner, 'thesis', 500)).version}`;
      await addFile(lab, owner, 'thesis', 600);
      await owner.call('remove', { ref });
      await apart(lab, [owner], async () => {
        await server.call('restore', { ref });
        await owner.call('purge', { ref });
      });
      for (const computer of [server, owner]) expect((await retrieve(lab, computer, ref)).bytes).toBe(500);
    },
    [8 * MiB, 0],
  ));

test('a version in the trash stays with the ring when its owner leaves', () =>
  tell(
    [8 * MiB, 8 * MiB, 8 * MiB],
    async (lab) => {
      const [server, , owner] = lab.computers;
      await joinAll(lab);
      const { version } = await addFile(lab, owner, 'thesis', 500);
      await addFile(lab, owner, 'thesis', 600);
      await owner.call('remove', { ref: `thesis@${version}` });
      await owner.call('leave');
      expect(await owner.call('trash')).toEqual([]);
      expect((await owner.call('info', { ref: 'thesis' })).versions).toHaveLength(1);
      expect((await retrieve(lab, owner, 'thesis')).bytes).toBe(600);
      await server.call('restore', { ref: `thesis@${version}` });
      expect((await retrieve(lab, server, `thesis@${version}`)).bytes).toBe(500);
    },
    { endsWithCheck: false },
  ));

test('a member that is cut off takes no room from the trash', () =>
  inLab(
    async (lab, server, laptop) => {
      await addFile(lab, server, 'thesis', 6 * MiB, { class: 'transient' });
      await server.call('remove', { ref: 'thesis' });
      await apart(lab, [laptop], () =>
        expect(addFile(lab, laptop, 'notes', 1.5 * MiB)).rejects.toMatchObject({ code: 'no-room' }),
      );
      await server.call('restore', { ref: 'thesis' });
      expect((await retrieve(lab, server, 'thesis')).bytes).toBe(6 * MiB);
    },
    [32 * MiB, 2.5 * MiB],
  ));

test('the trash gives way to added data that then fits, oldest first, and to nothing else', () =>
  inLab(
    async (lab, server) => {
      for (const name of ['older', 'newer']) {
        await addFile(lab, server, name, 1.5 * MiB);
        await server.call('remove', { ref: name });
      }
      lab.data.publish(
        lab.data.sources.find(({ url }) => url === FILE),
        '',
        2 * MiB,
      );
      await retrieve(lab, server, FILE);
      await expect(addFile(lab, server, 'huge', 6 * MiB)).rejects.toMatchObject({ code: 'no-room' });
      expect(await trashOn(server)).toEqual(['newer', 'older']);

      const { notices } = await addFile(lab, server, 'results', 1.5 * MiB);
      expect([notices, await trashOn(server)]).toEqual([
        expect.arrayContaining(['"older" has left the trash to make room.']),
        ['newer'],
      ]);
      await server.call('restore', { ref: 'newer' });
      expect((await retrieve(lab, server, 'newer')).bytes).toBe(1.5 * MiB);
    },
    [4 * MiB],
  ));

test('one version goes to the trash and comes back, or is purged from every donor', () =>
  inLab(async (lab, server, owner) => {
    const { version } = await addFile(lab, owner, 'results', 300 * KiB);
    await addFile(lab, owner, 'results', 400 * KiB);
    const ref = `results@${version}`;
    await expect(server.call('remove', { ref })).rejects.toMatchObject({ code: 'forbidden' });
    await owner.call('remove', { ref });
    await expect(retrieve(lab, server, ref)).rejects.toThrow(/in the trash/);
    await owner.call('restore', { ref });
    expect((await retrieve(lab, server, ref)).bytes).toBe(300 * KiB);

    await owner.call('remove', { ref, now: true });
    expect([await owner.call('trash'), chunkSizesIn(lab)]).toEqual([[], [400 * KiB, 400 * KiB]]);
    expect((await retrieve(lab, server, 'results')).bytes).toBe(400 * KiB);
  }));

test('what has had its name taken is restored under another, and purging it leaves the newcomer alone', () =>
  inLab(async (lab, server) => {
    for (const bytes of [100, 200]) {
      await addFile(lab, server, 'results', bytes);
      await server.call('remove', { ref: 'results' });
    }
    await addFile(lab, server, 'results', 300);
    const [newer, older] = (await server.call('trash')).map(({ ref }) => ref);
    await expect(server.call('restore', { ref: older })).rejects.toMatchObject({ code: 'name-taken' });
    await server.call('restore', { ref: older, name: 'first' });
    await server.call('purge', { ref: newer });
    expect((await retrieve(lab, server, 'first')).bytes).toBe(100);
    expect((await retrieve(lab, server, 'results')).bytes).toBe(300);
  }));

test('a pinned URL in the trash can be got afresh, and its pinned version is still there to restore', () =>
  inLab(async (lab, server, desktop) => {
    const pinned = await refresh(lab, server, 1000);
    await server.call('pin', { ref: 'tas.nc' });
    await server.call('remove', { ref: 'tas.nc' });
    lab.data.publish(
      lab.data.sources.find(({ url }) => url === FILE),
      '',
      2000,
    );
    expect((await retrieve(lab, desktop, FILE, { name: 'fresh' })).bytes).toBe(2000);
    expect([await namesOn(server), await pinsOf(server, 'fresh')]).toEqual([['fresh'], []]);
    await server.call('restore', { ref: 'tas.nc' });
    expect(await pinsOf(desktop, 'fresh')).toEqual([pinned]);
    expect((await retrieve(lab, desktop, `fresh@${pinned}`)).bytes).toBe(1000);
  }));

test('pins are by version and by member', () =>
  inLab(async (lab, server, desktop) => {
    const first = await refresh(lab, server, 1000);
    await server.call('pin', { ref: 'tas.nc' });
    const second = await refresh(lab, server, 2000);
    const untouched = await server.call('unpin', { ref: `tas.nc@${second}` });
    expect(untouched.notices).toContain(`Version ${first} is still pinned by Server.`);
    for (const computer of [server, desktop]) await computer.call('pin', { ref: `tas.nc@${second}` });
    expect(await pinsOf(desktop, 'tas.nc')).toEqual([second, first]);
    await expect(desktop.call('unpin', { ref: `tas.nc@${first}` })).rejects.toMatchObject({ code: 'forbidden' });
    const { notices } = await server.call('unpin', { ref: 'tas.nc' });
    expect(notices).toContain(`Version ${second} is still pinned by A.`);
    expect(await pinsOf(desktop, 'tas.nc')).toEqual([second]);
  }));

test("only its pinner may lower a pinned dataset's class, and anyone may raise it", () =>
  inLab(async (_lab, server, desktop) => {
    await server.transfer({ kind: 'stage', ref: FILE, class: 'important' });
    await server.call('pin', { ref: FILE });
    await desktop.call('setProtection', { ref: FILE, class: 'critical' });
    for (const lower of [{ class: 'transient' }, { copies: 1 }]) {
      await expect(desktop.call('setProtection', { ref: FILE, ...lower })).rejects.toMatchObject({ code: 'forbidden' });
    }
    expect((await server.call('setProtection', { ref: FILE, class: 'transient' })).class).toBe('transient');
  }));

test('a removal says which datasets keep its files', () =>
  inLab(async (_lab, server) => {
    for (const ref of ['era5/', 'era5/jan.nc'])
      await server.transfer({ kind: 'stage', ref: `https://archive.test/${ref}` });
    expect(await server.call('remove', { ref: 'era5' })).toMatchObject({ expiresAt: null, sharesWith: ['jan.nc'] });
  }));

test('a folder that has moved, or been taken over, makes a new version when its name is given', () =>
  inLab(async (lab, server, desktop) => {
    await addFile(lab, desktop, 'results');
    const moved = { path: '/home/user/moved/results' };
    await expect(addFile(lab, desktop, 'results', 500, { ...moved, isDefaultName: true })).rejects.toMatchObject({
      code: 'name-taken',
    });
    await addFile(lab, desktop, 'results', 500, moved);
    await addFile(lab, desktop, 'results', 500, { ...moved, isDefaultName: true });
    await expect(addFile(lab, server, 'results')).rejects.toMatchObject({ code: 'name-taken' });
    await server.call('removeMember', { member: 'A', force: true, takeOver: true });
    await addFile(lab, server, 'results');
    expect((await server.call('info', { ref: 'results' })).versions).toHaveLength(4);
  }));

test("what a job's client adds belongs to the member that invited it", () =>
  tell(
    [8 * MiB, 8 * MiB, 0],
    async (lab) => {
      const [server, colleague, job] = lab.computers;
      await job.shutDown();
      await job.start({ isClient: true });
      await joinAll(lab);
      await addFile(lab, job, 'results');
      await job.shutDown();
      expect((await colleague.call('info', { ref: 'results' })).owner.name).toBe('Server');
      await expect(colleague.call('remove', { ref: 'results' })).rejects.toThrow(/added by Server/);
      await addFile(lab, server, 'results');
      expect(await server.call('remove', { ref: 'results' })).toMatchObject({ versions: 2 });
    },
    { endsWithCheck: false },
  ));

test('a removal stands when a member that had not heard of it pins and unpins', () =>
  inLab(async (lab, server, owner, colleague) => {
    const { version } = await addFile(lab, owner, 's');
    await apart(lab, [server], async () => {
      await owner.call('remove', { ref: 's', now: true });
      await server.call('pin', { ref: 's' });
      await server.call('unpin', { ref: 's' });
    });
    expect([await namesOn(owner), await namesOn(server), chunkSizesIn(lab)]).toEqual([[], [], []]);
    await expect(colleague.call('info', { ref: `s@${version}` })).rejects.toThrow('was removed by A.');
  }));

const outlivedInLab = (script) =>
  inLab(async (lab, server, owner) => {
    const { version } = await addFile(lab, owner, 's');
    await apart(lab, [server], async () => {
      await owner.call('remove', { ref: 's', now: true });
      await server.call('pin', { ref: 's' });
    });
    await script(lab, server, owner, version);
  });

test('an unpin says that it has let a removal stand', () =>
  outlivedInLab(async (_lab, server, owner) => {
    expect((await server.call('unpin', { ref: 's' })).notices.join()).toContain('A had removed it');
    expect(await namesOn(owner)).toEqual([]);
  }));

test('what a pin has kept from a removal stays once its owner adds it again', () =>
  outlivedInLab(async (lab, server, owner, version) => {
    await owner.transfer({ kind: 'add', name: 's', path: lab.data.ownedBy(owner, 's').path });
    await server.call('unpin', { ref: 's' });
    expect((await retrieve(lab, server, `s@${version}`)).bytes).toBe(500);
  }));

test('what a pin has kept from a removal can go to the trash and come back', () =>
  outlivedInLab(async (lab, server, owner) => {
    expect(await owner.call('remove', { ref: 's' })).toMatchObject({ pinnedBy: ['Server'] });
    await owner.call('restore', { ref: 's' });
    expect((await retrieve(lab, server, 's')).bytes).toBe(500);
  }));

test("whoever gave a dataset its only name cannot rename it past a colleague's pin", () =>
  inLab(async (_lab, server, desktop) => {
    await server.transfer({ kind: 'stage', ref: FILE });
    await desktop.call('pin', { ref: 'tas.nc' });
    await expect(server.call('renameDataset', { ref: 'tas.nc', name: 'x' })).rejects.toThrow(/pinned by A/);
    await desktop.call('renameDataset', { ref: 'tas.nc', name: 'x' });
    expect(await namesOn(server)).toEqual(['x']);
  }));

test('asking for a purged version says who removed it', () =>
  inLab(async (lab, server, owner) => {
    const { version } = await addFile(lab, owner, 's');
    await addFile(lab, owner, 's', 600);
    await owner.call('remove', { ref: `s@${version}`, now: true });
    await expect(server.call('info', { ref: `s@${version}` })).rejects.toThrow('It was removed by A.');
  }));

test('a version that a pin has kept from the trash does not go back there once it is added again', () =>
  inLab(async (lab, server, owner) => {
    await addFile(lab, owner, 's');
    const ref = `s@${(await addFile(lab, owner, 's', 600)).version}`;
    await apart(lab, [server], async () => {
      await owner.call('remove', { ref });
      await server.call('pin', { ref });
    });
    await owner.transfer({ kind: 'add', name: 's', path: lab.data.ownedBy(owner, 's').path });
    await server.call('unpin', { ref });
    expect([await trashOn(server), (await retrieve(lab, server, ref)).bytes]).toEqual([[], 600]);
  }));
