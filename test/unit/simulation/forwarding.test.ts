// Reads that the ring will not keep, and reads that have lost a donor, on virtual time.
import { describe, expect, test } from 'vitest';
import { MiB } from '../../../app/base/sizes.ts';
import { DirectFetch } from '../../../app/reading/direct-fetch.ts';
import { cramped, FOLDER, story } from '../../simulation/large-reads.ts';
import { Meter, Tally } from '../../simulation/world/meter.ts';

describe('four donors with no room for a file', () => {
  test('fetch it together and once, at three times the speed of one connection', () =>
    cramped(async ({ archive, publish, get }) => {
      const read = await get(publish('large.nc', 56));
      expect(read).toMatchObject({ mib: 56, fetchers: 4 });
      expect((56 * MiB) / archive.bytesPerMs / read.ms).toBeGreaterThan(3);
    }));

  test('leave to the reader what a donor that dies or is paused was to bring', () =>
    cramped(async ({ timeline, donors, publish, get }) => {
      const reading = get(publish('large.nc', 32));
      await timeline.sleep(3000);
      donors[1].kill({ isPowerCut: true });
      await donors[2].call('pause');
      expect((await reading).fetchers).toBe(5);
    }));

  test('stop within 2 s of Pause and of Cancel, and have their memory back for the next read', () =>
    cramped(async ({ archive, timeline, reader, publish, get }) => {
      const { id } = await reader.call('startTransfer', { kind: 'get', ref: publish('large.nc', 64), folder: FOLDER });
      for (const stop of ['pauseTransfer', 'pauseTransfer', 'pauseTransfer', 'pauseTransfer', 'cancelTransfer']) {
        const before = archive.bytesSent;
        while (archive.bytesSent < before + 8 * MiB) await timeline.sleep(100);
        const stopping = reader.call(stop, { id });
        await timeline.sleep(2000);
        const sent = archive.bytesSent;
        await Promise.all([stopping, timeline.sleep(10_000)]);
        expect(archive.bytesSent).toBe(sent);
        if (stop === 'pauseTransfer') await reader.call('resumeTransfer', { id });
      }
      expect(await get(publish('next.nc', 32))).toMatchObject({ mib: 32, fetchers: 4 });
    }));

  test('make no short requests to an archive that has no ranges', () =>
    cramped(async ({ archive, publish, get }) => {
      archive.hasRanges = false;
      expect((await get(publish('plain.nc', 24))).requests).toBeLessThanOrEqual(2);
    }));
});

describe('two readers of a file that does not fit', () => {
  const bothRead = async ({ archive, timeline, colleague, publish, get }, mib, mibApart) => {
    const [ref, before] = [publish('large.nc', mib), archive.bytesSent];
    const first = get(ref);
    while (archive.bytesSent < before + mibApart * MiB) await timeline.sleep(100);
    await Promise.all([first, get(ref, colleague)]);
    return (archive.bytesSent - before) / MiB;
  };

  test('share one fetch when they are close together', () =>
    story([2, 2, 2], async (tools) => expect(await bothRead(tools, 36, 10)).toBe(36)));

  test('share it too in a full ring, which would make room for a second read', () =>
    story([8, 8, 8], async (tools) => {
      const { timeline, donors, reader, colleague, publish, get } = tools;
      await donors[0].call('upkeep', { defaultClass: 'transient' });
      await timeline.sleep(5000);
      const working = [1, 2, 3].map((number) => publish(`working-${number}.nc`, 7));
      for (const computer of [reader, colleague]) {
        for (const ref of working) await get(ref, computer);
        await timeline.sleep(120_000);
      }
      expect(await bothRead(tools, 30, 1)).toBe(30);
    }));

  test('draw nothing a third time when they are far apart', () =>
    story([2, 2, 2], async (tools) => expect(await bothRead(tools, 48, 36)).toBeLessThanOrEqual(2 * 48)));
});

test('the reader takes over from two donors when the archive is slow to answer', () =>
  story([2, 2], async ({ archive, publish, get }) => {
    Object.assign(archive, { readDelayMs: 10_000, bytesPerMs: 50_000 });
    expect(await get(publish('tape.nc', 56))).toMatchObject({ mib: 56, fetchers: 3 });
  }));

test('a first read of a quarter of a full ring stays for a colleague, and a scan takes no more room than that', () =>
  story([24, 24, 24, 24], async ({ lab, timeline, donors, reader, colleague, publish, get }) => {
    await donors[0].call('upkeep', { defaultClass: 'transient' });
    await timeline.sleep(5000);
    const working = [1, 2, 3, 4].map((number) => publish(`working-${number}.nc`, 23));
    for (const computer of [reader, colleague]) {
      for (const ref of working) await get(ref, computer);
      await timeline.sleep(120_000);
    }
    const cachedMib = async () =>
      (await Promise.all(working.map((ref) => reader.call('has', { ref })))).reduce(
        (sum, each) => sum + each.cachedBytes / MiB,
        0,
      );
    expect([await cachedMib(), lab.hasRoomToSpare]).toEqual([92, false]);
    for (const number of [1, 2, 3]) await get(publish(`scan-${number}.nc`, 24));
    expect(await cachedMib()).toBeGreaterThanOrEqual(92 - 24);
    const ref = publish('new.nc', 24);
    expect((await get(ref)).mib + (await get(ref, colleague)).mib).toBeLessThanOrEqual(1.25 * 24);
  }));

describe('a read with one donor of eight lost', () => {
  const bereaved = (options, script) =>
    story(Array(8).fill(64), async (tools) => {
      const { archive, timeline, donors, reader, publish } = tools;
      Object.assign(archive, options.archive);
      const ref = publish('data.nc', options.mib);
      await reader.transfer({ kind: 'stage', ref, class: options.class });
      await timeline.sleep(60_000);
      await donors[3].shutDown();
      await timeline.sleep(30_000);
      await script({ ...tools, ref });
    });

  test('takes no more over the LAN to rebuild from parity', () =>
    bereaved({ mib: 56, class: 'standard' }, async ({ lab, reader, get, ref }) => {
      const tally = new Tally();
      lab.lan.meter = new Meter();
      lab.lan.meter.tallies.add(tally);
      expect((await get(ref)).mib).toBe(0);
      expect(tally.members.get(reader) / (56 * MiB)).toBeGreaterThan(1);
      expect(tally.members.get(reader) / (56 * MiB)).toBeLessThan(1.25);
    }));

  test('draws only the holes from an archive whose cost is its speed', () =>
    bereaved({ mib: 32, class: 'transient', archive: { readDelayMs: 500 } }, async ({ get, ref }) => {
      expect(await get(ref)).toMatchObject({ mib: 4, requests: 4 });
    }));

  test('merges the holes for an archive whose cost is its latency', () =>
    bereaved(
      { mib: 48, class: 'transient', archive: { readDelayMs: 2000, bytesPerMs: 50_000 } },
      async ({ get, ref }) => {
        expect(await get(ref)).toMatchObject({ mib: 3 * 9, requests: 3 });
      },
    ));
});

test('chunks that are asked for out of order are each drawn once', async () => {
  const unplaced = new Map([0, 1, 2, 3, 4, 5, 6, 7].map((ordinal) => [ordinal, { ordinal, holders: [] }]));
  const locator = {
    isAsked: (ordinal) => unplaced.has(ordinal),
    unplacedAfter: (after) => [...unplaced.values()].filter(({ ordinal }) => ordinal > after),
  };
  const requests = [];
  const direct = new DirectFetch(locator, async function* (locations) {
    requests.push(locations.map(({ ordinal }) => ordinal).join(''));
    yield* locations;
  });
  for (const ordinal of [2, 0, 1, 5, 3, 4, 7, 6]) {
    expect(await direct.get(unplaced.get(ordinal))).toMatchObject({ ordinal });
    unplaced.delete(ordinal);
  }
  expect(requests).toEqual(['234567', '01']);
});
