import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { Limiter } from '../../../app/agent/governor/limiter.ts';
import { Traffic } from '../../../app/agent/governor/traffic.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import { Rpc } from '../../../p2p/wire/rpc.ts';
import { clock } from '../../support/machine.ts';
import { MiB } from '../../support/scratch.ts';

const NONE = { up: null, down: null };
const exchange = procedure({ name: 'exchange', request: z.number(), reply: z.number() });

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** The two ends of a connection with a large buffer, read in pieces as TLS does. */
function pipes() {
  const end = () => ({ buffer: [], isPaused: false, listener: undefined });
  const flow = (to) =>
    queueMicrotask(() => {
      while (!to.isPaused && to.buffer.length > 0) to.listener.data(to.buffer.shift());
    });
  const pipe = (own, other) => ({
    listen: (listener) => Object.assign(own, { listener }),
    send(parts) {
      for (const part of parts)
        for (let at = 0; at < part.length; at += 16_384) other.buffer.push(part.subarray(at, at + 16_384));
      flow(other);
    },
    pause: () => Object.assign(own, { isPaused: true }),
    resume: () => flow(Object.assign(own, { isPaused: false })),
    close: () => other.listener.closed(),
  });
  const [a, b] = [end(), end()];
  return [pipe(a, b), pipe(b, a)];
}

function link() {
  const [calling, serving] = pipes();
  const traffic = { caller: new Traffic(clock), server: new Traffic(clock) };
  const caller = new Rpc(clock, { self: () => 'caller', open: async () => calling });
  const server = new Rpc(clock, { self: () => 'server' });
  [caller.pacing, server.pacing] = [traffic.caller.pacing, traffic.server.pacing];
  server.serveBytes(exchange, async ({ header, body }) => ({ header: body?.length ?? 0, body: Buffer.alloc(header) }));
  server.accept('caller', serving);
  const call = (sent, wanted, signal) =>
    caller.callBytes('server', exchange, { header: wanted, body: Buffer.alloc(sent) }, signal);
  return { traffic, call };
}

async function secondsFor(work) {
  const start = performance.now();
  let isOver = false;
  const ended = work.finally(() => {
    isOver = true;
  });
  ended.catch(() => {});
  while (!isOver) await vi.advanceTimersByTimeAsync(100);
  await ended;
  return (performance.now() - start) / 1000;
}

test.each([
  ['server', 'up', 0, MiB],
  ['caller', 'down', 0, MiB],
  ['caller', 'up', MiB, 0],
  ['server', 'down', MiB, 0],
])(
  "the %s's lowest %s limit is kept, and fails no call however long it waits",
  async (side, direction, sent, wanted) => {
    const { traffic, call } = link();
    traffic[side].setRates({ ...NONE, [direction]: 10_000 }, NONE);
    const calls = Promise.all([1, 2, 3].map(() => call(sent, wanted)));
    expect((await secondsFor(calls)) / ((3 * MiB) / 10_000)).toBeCloseTo(1, 1);
    expect((await calls).map(({ header, body }) => [header, body?.length ?? 0])).toEqual(Array(3).fill([sent, wanted]));
  },
);

test('a reply that is no longer wanted uses none of the limit', async () => {
  const { traffic, call } = link();
  traffic.server.setRates({ up: MiB, down: null }, NONE);
  const race = new AbortController();
  const first = call(0, MiB);
  for (let count = 0; count < 10; count++) call(0, MiB, race.signal).catch(() => {});
  const last = call(0, MiB);
  await vi.advanceTimersByTimeAsync(100);
  race.abort();
  expect(await secondsFor(Promise.all([first, last]))).toBeLessThan(2.2);
});

test('backing off slows what is served, and not what the owner asks for', async () => {
  const { traffic, call } = link();
  traffic.caller.setRates(NONE, { up: MiB, down: MiB });
  expect(await secondsFor(call(2 * MiB, 2 * MiB))).toBeLessThan(0.2);
  traffic.server.setRates(NONE, { up: MiB, down: MiB });
  expect(await secondsFor(call(0, 2 * MiB))).toBeGreaterThan(1.7);
});

test("under one limit the owner's traffic goes first, and donating still moves", async () => {
  const limiter = new Limiter(clock);
  limiter.rate = 1e6;
  const passed = { own: 0, donated: 0 };
  for (const whose of ['donated', 'own']) {
    void (async () => {
      for (; limiter.rate !== null; passed[whose] += 1e5) await limiter.take(1e5, whose);
    })();
  }
  await vi.advanceTimersByTimeAsync(20_000);
  expect((passed.own + passed.donated) / 20e6).toBeCloseTo(1, 1);
  expect(passed.own).toBeGreaterThan(4 * passed.donated);
  expect(passed.donated).toBeGreaterThan(1e6);
  limiter.rate = null;
});
