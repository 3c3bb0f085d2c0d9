import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Governor } from '../../../app/agent/governor/governor.ts';
import { GovernorSettings } from '../../../app/agent/governor/settings.ts';
import { clock, disk } from '../../support/machine.ts';
import { scratchFolder } from '../../support/scratch.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** On a machine whose disk moves `machine.read` and `machine.written` bytes in each sample, none of them Larder's. */
function governed({ unflushedBytes = 0 } = {}) {
  const machine = { read: 0, written: 0, samples: 0 };
  let sampledAt;
  const load = {
    begin() {
      sampledAt = clock.monotonic();
      return unflushedBytes;
    },
    sample() {
      const seconds = (clock.monotonic() - sampledAt) / 1000;
      sampledAt = clock.monotonic();
      machine.samples++;
      const bytes = { readBytes: machine.read, writtenBytes: machine.written, dirtyBytes: unflushedBytes };
      return {
        ...{ seconds, cores: 2, cpuSeconds: { busy: 0, idle: 2 * seconds, larder: 0 } },
        disk: { ...bytes, busySeconds: seconds, larderReadBytes: 0, larderWrittenBytes: 0 },
      };
    },
  };
  const told = {};
  const donation = { events: new EventEmitter(), isAtEase: true, check: vi.fn(async () => {}) };
  const governor = new Governor({
    ...{ clock, donation, donor: {}, log: { info() {} } },
    sensors: { cores: 2, load, isOnBattery: async () => undefined, priority: {}, memory: { tick() {} } },
    settings: new GovernorSettings(disk, scratchFolder(onTestFinished)),
    ring: {
      ...{ rpc: {}, reach: { setRelaying() {} } },
      members: { events: new EventEmitter(), profileOf: () => ({}) },
      presence: { detailsOf: () => told, describe: (standing) => Object.assign(told, standing) },
    },
  });
  governor.start();
  onTestFinished(() => governor.stop());
  async function serve(milliseconds) {
    for (let left = milliseconds; left > 0; left -= 50) {
      governor.traffic.pacing.serving.up.take(1);
      await vi.advanceTimersByTimeAsync(50);
    }
  }
  const seen = () => [governor.traffic.backOff.up.rate, governor.holds.map(({ cause }) => cause), told.slow];
  return { machine, donation, serve, seen };
}

test('a donor backs off within a tenth of a second, says so if that lasts, and comes back', async () => {
  const { machine, serve, seen } = governed();
  await serve(1000);
  machine.read = 1e7;
  await serve(100);
  expect(seen()).toEqual([2e6, [], false]);
  await serve(10_000);
  expect(seen()).toEqual([2e6, ['disk'], true]);
  machine.read = 0;
  await serve(2500);
  expect(seen()).toEqual([null, [], false]);
});

test("the output of the user's own retrieval is not their job, though it was written before the watch began", async () => {
  const { machine, serve, seen } = governed({ unflushedBytes: 1.1e8 });
  machine.written = 1e7;
  await serve(1000);
  expect(seen()[0]).toBeNull();
  await serve(200);
  expect(seen()[0]).toBe(2e6);
});

test('at rest the load is not sampled, and the drive is checked rarely unless it gives cause', async () => {
  const { machine, donation, serve } = governed();
  async function checksDuring(work) {
    donation.check.mockClear();
    await work(20_000);
    return donation.check.mock.calls.length;
  }
  expect(await checksDuring(serve)).toBe(10);
  await vi.advanceTimersByTimeAsync(8000);
  machine.samples = 0;
  expect([await checksDuring(vi.advanceTimersByTimeAsync), machine.samples]).toEqual([2, 0]);
  donation.isAtEase = false;
  expect(await checksDuring(vi.advanceTimersByTimeAsync)).toBe(10);
});
