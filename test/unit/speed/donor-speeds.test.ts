import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { DonorSpeeds } from '../../../app/reading/donor-speeds.ts';
import { clock } from '../../support/machine.ts';
import { MiB } from '../../support/scratch.ts';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
});

function afterOneChunkFrom(millisecondsOf) {
  const speeds = new DonorSpeeds(clock);
  for (const [donor, milliseconds] of Object.entries(millisecondsOf)) {
    const finished = speeds.started(donor, MiB);
    vi.advanceTimersByTime(milliseconds);
    finished(true);
  }
  return speeds;
}

test('a donor is raced for being slow or stalled, and not for a long queue', () => {
  const speeds = afterOneChunkFrom({ slow: 900, busy: 90, idle: 90 });
  for (const donor of ['slow', ...Array(10).fill('busy')]) speeds.started(donor, MiB);
  expect(['slow', 'busy'].map((donor) => speeds.isFlagging(donor, 'idle', MiB))).toEqual([true, false]);
  vi.advanceTimersByTime(300);
  expect(speeds.isFlagging('busy', 'idle', MiB)).toBe(true);
});

test('a donor that was slow gets another chance in a later read', () => {
  const speeds = afterOneChunkFrom({ slow: 900, quick: 90 });
  const ratio = () => speeds.expectedMs('slow', MiB, Infinity) / speeds.expectedMs('quick', MiB, Infinity);
  expect(ratio()).toBeCloseTo(10);
  vi.advanceTimersByTime(3000);
  expect(ratio()).toBe(1);
});

test('a donor that lost a race is taken to be slower than the time that it was given', () => {
  const speeds = afterOneChunkFrom({ slowed: 90, quick: 90 });
  const finished = speeds.started('slowed', MiB);
  speeds.started('quick', MiB);
  vi.advanceTimersByTime(400);
  finished(false, true);
  expect(speeds.expectedMs('slowed', MiB, Infinity)).toBeGreaterThan(400);
});

test('a request that is given up early says nothing against its donor', () => {
  const speeds = afterOneChunkFrom({ quick: 90 });
  const finished = speeds.started('quick', MiB);
  vi.advanceTimersByTime(60);
  finished(false);
  expect(speeds.expectedMs('quick', MiB, Infinity)).toBeCloseTo(90);
});

test('a read that is cancelled just as a chunk is due barely counts against its donor', () => {
  const speeds = afterOneChunkFrom({ quick: 90 });
  const finished = speeds.started('quick', MiB);
  vi.advanceTimersByTime(100);
  finished(false);
  expect(speeds.expectedMs('quick', MiB, Infinity)).toBeLessThan(100);
});
