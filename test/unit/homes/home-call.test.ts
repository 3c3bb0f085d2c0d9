import { expect, test } from 'vitest';
import { HomeCall } from '../../../app/ring/homes/home-call.ts';
import { RingError } from '../../../p2p/errors.ts';

/** `homes` come nearest first. Time passes only in pauses and calls. */
function makeCall(homes, signal?) {
  const ring = { peerId: 'self', homes: [...homes], nearest: () => ring.homes, nowMs: 0 };
  ring.clock = {
    monotonic: () => ring.nowMs,
    async sleep(delayMs, options) {
      options.signal?.throwIfAborted();
      ring.nowMs += delayMs;
    },
  };
  const call = new HomeCall(ring, 'dataset', signal);
  /** `failureOf` gives the code with which a home fails, after `takesMs`. */
  async function ask(failureOf, takesMs = 0) {
    const asked = [];
    const outcome = await call
      .run(async (home) => {
        asked.push(home);
        ring.nowMs += takesMs;
        const code = failureOf(home, asked.length);
        if (code) throw new RingError(code, `${home} ${code}`);
        return `${home} answered`;
      })
      .catch(({ message }) => message);
    return [asked.join(' '), outcome];
  }
  return { ring, call, ask };
}

const dead = (homes) => (home) => homes.includes(home) && 'unreachable';

test('the nearest home is asked, and gets a second chance', async () => {
  const { ask } = makeCall('abc');
  expect(await ask(dead(''))).toEqual(['a', 'a answered']);
  expect(await ask((_, turn) => turn === 1 && 'unreachable')).toEqual(['a a', 'a answered']);
  expect(await ask(dead(''))).toEqual(['a', 'a answered']);
});

test('a home that fails twice gives way to the next, for later calls too', async () => {
  const { ask, call } = makeCall('abc');
  expect(await ask(dead('ab'))).toEqual(['a a b b c', 'c answered']);
  expect([...call.passedOver]).toEqual(['a', 'b']);
  expect(await ask(dead(''))).toEqual(['c', 'c answered']);
});

test('a home that the ring has given up on, or that the caller passes over, is not asked', async () => {
  const { ask, call, ring } = makeCall('abc');
  call.passedOver.add('b');
  expect(await ask((home) => home === 'a' && ring.homes.shift() && 'unreachable')).toEqual(['a c', 'c answered']);
});

test('with no home left the member asks itself, twice at most', async () => {
  expect(await makeCall('a').ask(dead('a'))).toEqual(['a a self', 'self answered']);
  expect(await makeCall('').ask(() => 'refused')).toEqual(['self self', 'self refused']);
});

test("one home's refusal is put to the next, and that of two is final", async () => {
  expect(await makeCall('abc').ask((home) => home === 'a' && 'refused')).toEqual(['a a b', 'b answered']);
  expect(await makeCall('abc').ask(() => 'refused')).toEqual(['a a b', 'b refused']);
});

test('the deadline runs from the first failure, across homes', async () => {
  expect(await makeCall('abcd').ask(dead('abcd'), 6000)).toEqual(['a a b b', 'b unreachable']);
  const afterAnHour = makeCall('ab');
  const failsLate = (_, turn) => {
    if (turn === 1) afterAnHour.ring.nowMs += 3_600_000;
    return turn === 1 && 'unreachable';
  };
  expect(await afterAnHour.ask(failsLate)).toEqual(['a a', 'a answered']);
});

test('later calls share the deadline, until one is answered', async () => {
  const { ask } = makeCall('abcdef');
  await ask(dead('abcd'), 6000);
  expect(await ask(dead('cd'))).toEqual(['c d', 'd unreachable']);
  expect(await ask(dead(''))).toEqual(['e', 'e answered']);
  expect(await ask(dead('e'))).toEqual(['e e f', 'f answered']);
});

test('a home that takes the whole deadline to fail still gives way to the next', async () => {
  expect(await makeCall('abc').ask(dead('a'), 16_000)).toEqual(['a a b', 'b answered']);
});

test('a long read gives those that failed it another chance', async () => {
  const { ask, call } = makeCall('ab');
  await ask(dead('a'));
  call.forgive();
  expect(await ask(dead(''))).toEqual(['a', 'a answered']);
});

test('a long call that gets somewhere lifts the deadline, and still comes to an end', async () => {
  const { ask, call } = makeCall('ab');
  const failsMidway = () => call.answered() ?? 'unreachable';
  expect(await ask(failsMidway, 60_000)).toEqual(['a a b b self self', 'self unreachable']);
});

test('a cancelled call ends with its own reason, and blames no home', async () => {
  const ending = new AbortController();
  const { ask, call } = makeCall('ab', ending.signal);
  const cancelsSecond = (_, turn) => {
    if (turn === 2) ending.abort(new Error('Cancelled'));
    return 'unreachable';
  };
  expect(await ask(cancelsSecond)).toEqual(['a a', 'Cancelled']);
  expect(call.passedOver.size).toBe(0);
});
