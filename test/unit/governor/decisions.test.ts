import * as fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { decide } from '../../../app/agent/governor/decide.ts';
import { CALM, judge, pressureOf } from '../../../app/agent/governor/pressure.ts';
import { ruleAt } from '../../../app/agent/governor/schedule.ts';
import { frameFor, summarise } from '../../../app/agent/history/summary.ts';
import { isOnBattery } from '../../../app/agent/system/battery.ts';
import { parseRate } from '../../../app/base/typed.ts';
import { parseRule, ruleText } from '../../../app/clients/cli/limits-text.ts';
import { allowedBytes } from '../../../app/store/floor.ts';
import { scratchFolder } from '../../support/scratch.ts';
import { writeFiles } from '../../support/servers.ts';

/** In a week whose first day, 0, is a Sunday. */
const on = (day, hour, minute = 0) => new Date(2026, 2, 1 + day, hour, minute);

describe('typed limits', () => {
  test.each([
    ['10MB/s', 1e7],
    ['1.5 mib / s', 1.5 * 2 ** 20],
    ['512K', 512 * 1024],
    ['100Mbit', 12.5e6],
    ['8 Mbps', 1e6],
    ['8MBps', 8e6],
    ['10 Mb/s', 1.25e6],
    ['10 mb/s', 1e7],
    ['400 Mbits/sec', 5e7],
    ['OFF', null],
  ])('%s', (text, rate) => expect(parseRate(text)).toBe(rate));

  test('asks for the unit of a bare number', () => expect(() => parseRate('5')).toThrow('Did you mean 5MB/s?'));

  test.each(['0', '5B', 'fast', '-1MB', ''])('refuses the rate "%s"', (text) =>
    expect(() => parseRate(text)).toThrow(/not a rate|larder pause/),
  );

  test.each([
    ['weekdays 9-18 up=2MB down=10MB/s', 'mon,tue,wed,thu,fri 09:00-18:00 up=2 MB/s down=10 MB/s'],
    ['Fri - Monday 22:30-6:00 pause', 'sun,mon,fri,sat 22:30-06:00 pause'],
    ['0:00-24:00 down 1 MB', 'daily 00:00-24:00 up=off down=1 MB/s'],
  ])('reads the rule "%s", and reads back what it prints', (typed, printed) => {
    expect(ruleText(parseRule(typed))).toBe(printed);
    expect(parseRule(printed)).toEqual(parseRule(typed));
  });

  test.each([
    ['funday 9-10 pause', /no such day/],
    ['mon 9-25 pause', /no such time/],
    ['mon 9-10', /needs days, a period and what to do/],
    ['mon 9-10 nap', /not pause, up or down/],
  ])('refuses the rule "%s"', (typed, words) => expect(() => parseRule(typed)).toThrow(words));
});

test('a rule runs from its start to just before its end, past midnight and the end of the week', () => {
  const schedule = ['sat 22-6 pause', 'mon 9-17 up=1MB', 'mon 0-24 up=2MB'].map(parseRule);
  const times = [on(6, 21, 59), on(6, 22), on(0, 5, 59), on(0, 6), on(6, 3), on(1, 9), on(1, 17), on(2, 0)];
  expect(times.map((now) => schedule.indexOf(ruleAt(schedule, now)))).toEqual([-1, 0, 0, -1, -1, 1, 2, -1]);
});

describe('decisions', () => {
  const limits = { up: 5e6, down: null, schedule: [], yieldToOwner: true, pauseOnBattery: true, lowPriority: true };
  const calm = { limits, pressure: {}, cores: 2, atLimit: {}, storeHolds: [] };
  const decided = (changes, now = on(1, 10)) => decide({ ...calm, ...changes }, now);

  test("the schedule's limits replace the usual ones for their time", () => {
    const scheduled = { limits: { ...limits, schedule: [parseRule('mon 9-17 down=1MB')] } };
    expect(decided(scheduled).limits).toEqual({ up: null, down: 1e6 });
    expect(decided(scheduled, on(1, 18)).limits).toEqual({ up: 5e6, down: null });
  });

  test('a strict rule holds inside any other, and the lowest limit wins', () => {
    const schedule = ['mon 9-17 up=8MB', 'mon 0-24 up=10MB down=3MB strict', 'mon 12-13 pause strict'].map(parseRule);
    const at = (hour) => decided({ limits: { ...limits, schedule } }, on(1, hour));
    expect([8, 10, 12].map(at)).toMatchObject([
      { paused: false, limits: { up: 5e6, down: 3e6 } },
      { paused: false, limits: { up: 8e6, down: 3e6 } },
      { paused: true, limits: { up: 8e6, down: 3e6 } },
    ]);
  });

  test('a timed pause ends by the clock', () => {
    const pause = { until: on(1, 11).getTime() };
    expect(decided({ pause }).holds).toEqual([{ cause: 'paused', text: 'You paused donating until 11:00.' }]);
    expect(decided({ pause }, on(1, 11)).paused).toBe(false);
  });

  test("pressure slows donating, never stops it, and spares the owner's retrieval", () => {
    const pressure = { cpu: true, disk: true };
    const { paused, backOff, holds } = decided({ pressure, isRetrieving: true });
    expect([paused, backOff.down, holds.map(({ cause }) => cause)]).toEqual([false, null, ['cpu', 'disk']]);
    expect(backOff.up).toBeGreaterThan(1e6);
    const heedless = { ...limits, yieldToOwner: false, pauseOnBattery: false };
    expect(decided({ pressure, onBattery: true, limits: heedless }).holds).toEqual([]);
  });

  test('pressure that has only just begun slows donating without a word', () =>
    expect(decided({ pressure: { disk: true, isBrief: true } })).toMatchObject({ backOff: { up: 2e6 }, holds: [] }));
});

describe('pressure, sampled ten times a second', () => {
  const cpu = (cores, busy, larder) => ({
    ...{ seconds: 0.1, cores },
    cpuSeconds: { busy: busy / 10, idle: (cores - busy) / 10, larder: larder / 10 },
  });
  const quiet = { busySeconds: 0, readBytes: 0, writtenBytes: 0, larderReadBytes: 0, larderWrittenBytes: 0 };
  const disk = (facts) => ({ ...cpu(2, 0, 0), disk: { ...quiet, dirtyBytes: 0, ...facts } });
  const times = (count, load) => Array(count).fill(load);
  const after = (...loads) => pressureOf(loads.flat().reduce(judge, CALM));

  test.each([
    ['a job on the only core', cpu(1, 1, 0.1), true],
    ['jobs on every core', cpu(16, 16, 0.2), true],
    ['a job with a core to spare', cpu(2, 2, 1), false],
    ['agents that fill the machine', cpu(2, 2, 1.9), false],
  ])('%s', (_, load, isOn) => expect(after(times(3, load)).cpu).toBe(isOn));

  test('a blip neither starts nor ends it, and it is over two seconds after the longest job', () => {
    const [busy, idle] = [cpu(1, 1, 0), cpu(1, 0, 0)];
    expect(after(busy, idle, busy, idle, busy).cpu).toBe(false);
    expect(after(times(3, busy), idle, busy, idle).cpu).toBe(true);
    expect(after(times(600, busy), times(19, idle)).cpu).toBe(true);
    expect(after(times(600, busy), times(21, idle)).cpu).toBe(false);
  });

  test("the owner's first reads are seen beside the donor's, and a false alarm is as short as its cause", () => {
    const serving = disk({ busySeconds: 0.012, readBytes: 3e7, larderReadBytes: 3e7 });
    const both = disk({ busySeconds: 0.036, readBytes: 7e7, larderReadBytes: 2e7 });
    expect(after(times(100, serving), both)).toMatchObject({ disk: true, isBrief: true });
    expect(after(both, serving).disk).toBe(false);
    expect(after(times(10, both), serving)).toMatchObject({ disk: true, isBrief: false });
  });

  test("the disk is not pressed by the agents' own bytes, however late they reach it", () => {
    const isEverPressed = (...loads) => loads.flat().some((_, at, all) => after(all.slice(0, at + 1)).disk);
    const flushing = times(4, disk({ busySeconds: 0.1, writtenBytes: 1e8 }));
    const output = [disk({ larderWrittenBytes: 4e8 }), ...times(350, disk({ dirtyBytes: 4e8 }))];
    expect(isEverPressed(flushing)).toBe(true);
    expect(isEverPressed(output, flushing)).toBe(false);
    expect(isEverPressed(output, flushing, times(600, disk({})), flushing)).toBe(true);
    const [asking, reading] = [disk({ larderReadBytes: 4e6 }), disk({ busySeconds: 0.1, readBytes: 4e6 })];
    expect(isEverPressed(asking, reading, asking, reading)).toBe(false);
    expect(isEverPressed(asking, reading, reading)).toBe(true);
  });
});

test('keeping to the allowance keeps the floor, as far as the donation can', () => {
  const size = fc.nat(1e6);
  const property = fc.property(size, size, size, size, (donated, used, free, floor) => {
    const allowed = allowedBytes(donated, used, free, floor);
    const freeAfter = used + free - allowed;
    return allowed <= donated && (freeAfter >= floor || allowed === 0) && (allowed === donated || freeAfter <= floor);
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  [{ 'BAT0/type': 'Battery', 'BAT0/status': 'Discharging\n', 'AC/type': 'Mains', 'AC/online': '0' }, true],
  [{ 'BAT0/type': 'Battery', 'BAT0/status': 'Discharging', 'AC/type': 'Mains', 'AC/online': '1\n' }, false],
  [{ 'BAT0/type': 'Battery', 'BAT0/status': 'Not charging' }, false],
  [{ 'mouse/type': 'Battery', 'mouse/scope': 'Device', 'mouse/status': 'Discharging' }, undefined],
  [{}, undefined],
])('the battery, from %j', async (files, expected) => {
  const folder = scratchFolder(onTestFinished);
  writeFiles(folder, files);
  expect(await isOnBattery(folder)).toBe(expected);
});

test('waiting saved uses the speed at which another member, earlier, fetched from the archive', () => {
  const row = (facts) => ({
    archive: 'a',
    servedBytes: 0,
    savedBytes: 0,
    savedMs: 0,
    archiveBytes: 0,
    archiveMs: 0,
    ...facts,
  });
  const frame = frameFor('day', on(3, 12, 30));
  const own = [row({ step: 23, savedBytes: 100, savedMs: 1000, servedBytes: 7 })];
  const theirs = [row({ step: -1, archiveBytes: 100, archiveMs: 10_000 }), row({ step: 2, servedBytes: 100 })];
  const { totals, points } = summarise(frame, own, [theirs]);
  expect(totals).toEqual({ servedBytes: 7, savedBytes: 100, savedSeconds: 9, archiveBytes: 0 });
  expect(on(3, 12, 30) - points[23].at).toBeLessThan(frame.stepMs);
});
