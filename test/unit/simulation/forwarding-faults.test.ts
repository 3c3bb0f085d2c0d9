// Forwarded reads that meet logins, limits, each other, and donors that are slow, wrong or old.
import { hash } from 'node:crypto';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MiB } from '../../../app/base/sizes.ts';
import { CONNECTIONS_PER_ARCHIVE } from '../../../app/ring/fetching/connection-cap.ts';
import { forward, takeForwarded } from '../../../app/ring/fetching/protocol.ts';
import { Services } from '../../../p2p/wire/services.ts';
import { cramped, FOLDER, story } from '../../simulation/large-reads.ts';

/** Has every member answer the procedure through `answer`, which is given its usual way to. */
function intercept(procedure, answer) {
  const { dispatch } = Services.prototype;
  const spy = vi.spyOn(Services.prototype, 'dispatch').mockImplementation(function (name, request, caller) {
    const usual = (as = name) => dispatch.call(this, as, request, caller);
    return name === procedure.name ? answer(usual) : usual();
  });
  onTestFinished(() => spy.mockRestore());
}

const msAlone = (archive, mib) => (mib * MiB) / archive.bytesPerMs;

describe('a donor that falls behind', () => {
  test.each([
    ['its owner limits its uploads', ({ donors }) => donors[1].call('throttle', { up: 20_000 })],
    ['its owner limits its downloads', ({ donors }) => donors[1].call('throttle', { down: 20_000 })],
    ['its way to the archive clogs', ({ archive, donors }) => archive.ways.set(donors[1], { bytesPerMs: 20 })],
    ['its lid is shut', ({ donors }) => donors[1].freeze()],
    [
      'all owners limit theirs',
      ({ donors }) => Promise.all(donors.map((each) => each.call('throttle', { up: 20_000, down: 20_000 }))),
    ],
  ])('is not waited for when %s', (_, hinder) =>
    story([1, 1, 1, 1], async (tools) => {
      const { archive, timeline, publish, get } = tools;
      const reading = get(publish('large.nc', 20));
      while (archive.bytesSent < 4 * MiB) await timeline.sleep(100);
      await hinder(tools);
      const { ms, mib } = await reading;
      expect(ms).toBeLessThan(1.5 * msAlone(archive, 20));
      expect(mib).toBeLessThan(1.4 * 20);
    }),
  );
});

test("a forwarded read keeps to the reader's limit", () =>
  cramped(async ({ reader, publish, get }) => {
    await reader.call('throttle', { down: 1e6 });
    const { ms, mib, fetchers } = await get(publish('large.nc', 20));
    expect([mib, fetchers]).toEqual([20, 4]);
    expect(ms).toBeGreaterThan((0.9 * 20 * MiB) / 1000);
  }));

describe('wrong bytes from a donor', () => {
  test('that are not those that it hashed are fetched again', () =>
    cramped(async ({ publish, get }) => {
      intercept(takeForwarded, async function* (usual) {
        for await (const { header, body } of usual()) yield { header, body: Buffer.from(body).fill(0, 0, 1) };
      });
      expect((await get(publish('large.nc', 16))).fetchers).toBe(5);
    }));

  test('are fetched again where the version has been read before', () =>
    cramped(async ({ archive, timeline, donors, colleague, publish, get }) => {
      const ref = publish('large.nc', 16);
      await get(ref);
      await timeline.sleep(5000);
      archive.ways.set(donors[1], { garbles: true });
      await get(ref, colleague);
      expect([donors[1], colleague].map((each) => archive.drawn.has(each))).toEqual([true, true]);
    }));

  test('fail a published checksum on a first read, which the reader then makes alone, and leave no wrong hash', () =>
    cramped(async ({ archive, donors, reader, colleague, publish }) => {
      const url = publish('large.nc', 16);
      const checksum = `sha256:${hash('sha256', archive.files.get(url).bytes)}`;
      const list = { fileName: 'list.txt', base64: btoa(`${url} ${checksum}\n`) };
      await reader.transfer({ kind: 'stage', list, name: 'listed', lazy: true });
      archive.ways.set(donors[1], { garbles: true });
      const readsRight = async (computer) => {
        const { path } = await computer.transfer({ kind: 'get', ref: 'listed/large.nc', folder: FOLDER });
        expect(`sha256:${hash('sha256', computer.drive.find(path).bytes)}`).toBe(checksum);
      };
      await readsRight(reader);
      expect(archive.drawn.get(donors[1])).toBeGreaterThan(MiB);
      expect(archive.drawn.get(reader)).toBeGreaterThanOrEqual(16 * MiB);
      archive.ways.clear();
      await readsRight(colleague);
    }));
});

test('a file that changes in the middle arrives as its new state, whole', () =>
  story([2, 2], async ({ archive, timeline, publish, get }) => {
    const ref = publish('large.nc', 32);
    const reading = get(ref);
    while (archive.bytesSent < 8 * MiB) await timeline.sleep(100);
    publish('large.nc', 32, { validator: '"2"' });
    expect((await reading).mib).toBeGreaterThan(32);
  }));

test('members that are too old to forward cost nothing', () =>
  cramped(async ({ archive, reader, publish, get }) => {
    intercept(forward, (usual) => usual('unknown/1'));
    const { ms, mib } = await get(publish('large.nc', 16));
    expect([mib, archive.drawn.get(reader)]).toEqual([16, 12 * MiB]);
    expect(ms).toBeLessThan(msAlone(archive, 16));
  }));

test("several reads at once keep within the archive's connections, and give them all back", () =>
  cramped(async ({ archive, reader, colleague, publish, get }) => {
    await Promise.all([0, 1, 2].map((at) => get(publish(`${at}.nc`, 12), at % 2 ? reader : colleague)));
    expect(archive.connections).toEqual({ open: 0, most: CONNECTIONS_PER_ARCHIVE });
  }));

describe('a file that needs a login', () => {
  const logIn = async (computer, choices) => {
    await computer.call('saveLogin', { archive: 'archive.test', kind: 'password', user: 'user', secret: 'secret' });
    if (choices) await computer.call('setArchive', { archive: 'archive.test', ...choices });
  };

  test.each([
    ['private', undefined],
    ['shared', { shared: true }],
  ])('and is %s is fetched by no donor that merely has one too', (_, choices) =>
    cramped(async ({ archive, donors, reader, publish, get }) => {
      for (const each of [reader, ...donors]) await logIn(each, choices);
      await get(publish('large.nc', 12, { needsLogin: true }));
      expect([...archive.drawn.keys()]).toEqual([reader]);
    }),
  );

  test.each([
    ['one donor', 1, () => {}],
    ['one donor that is limited', 1, ({ donors }) => donors[0].call('throttle', { up: 2e6 })],
    ['two donors, at an archive that is slow to answer', 2, ({ archive }) => (archive.readDelayMs = 20_000)],
  ])('reaches a reader that has none through the offer of %s', (_, offers, prepare) =>
    cramped(async (tools) => {
      const { timeline, donors, publish, get } = tools;
      for (const each of donors.slice(0, offers)) await logIn(each, { offered: true });
      await prepare(tools);
      await timeline.sleep(5000);
      const mib = offers === 1 ? 16 : 56;
      expect(await get(publish('large.nc', mib, { needsLogin: true }))).toMatchObject({ mib, fetchers: offers });
    }),
  );

  test("is not fetched for a colleague with the login of a donor's own read", () =>
    story([2, 2], async ({ timeline, donors, reader, publish }) => {
      publish('tree/a-open.nc', 4);
      publish('tree/b-closed.nc', 20, { needsLogin: true });
      for (const each of donors) await logIn(each, { shared: true });
      await donors[0].transfer({ kind: 'stage', ref: 'https://archive.test/tree/', name: 'tree', lazy: true });
      await timeline.sleep(5000);
      const getTree = (computer) => computer.transfer({ kind: 'get', ref: 'tree', folder: FOLDER });
      const own = donors.map(getTree);
      await timeline.sleep(500);
      await expect(getTree(reader)).rejects.toThrow(/login/);
      await Promise.all(own);
    }));
});
