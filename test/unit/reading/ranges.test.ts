import { expect, test } from 'vitest';
import { Cursor } from '../../../app/reading/ranges/cursor.ts';
import { ExpiringCache } from '../../../app/reading/ranges/expiring-cache.ts';

const FILE_CHUNKS = 2000;

function watchedCursor(requestEnd) {
  const seen = { opened: 0, closed: 0, wantedEnd: 0, taken: 0 };
  const open = () => {
    seen.opened++;
    return {
      want([[start, end]]) {
        expect(start).toBe(seen.wantedEnd);
        seen.wantedEnd = end;
      },
      take: async () => ({ ordinal: seen.taken++ }),
      close: () => seen.closed++,
    };
  };
  return { seen, cursor: new Cursor(open, 0, { end: requestEnd, bytes: 1 }) };
}

test('a cursor wants no more ahead than it has taken, and keeps one read-ahead going', async () => {
  const { seen, cursor } = watchedCursor(FILE_CHUNKS);
  cursor.serve({ run: [0, FILE_CHUNKS], fileEnd: FILE_CHUNKS });
  let [mostAhead, openedEarly] = [0, 0];
  for (let taken = 1; taken <= FILE_CHUNKS; taken++) {
    await cursor.take();
    expect(seen.wantedEnd - taken).toBeLessThanOrEqual(taken);
    mostAhead = Math.max(mostAhead, seen.wantedEnd - taken);
    if (taken === 8) openedEarly = seen.opened;
  }
  expect(mostAhead).toBe(256);
  expect(seen).toMatchObject({ opened: openedEarly, closed: openedEarly, wantedEnd: FILE_CHUNKS });
});

test('a first request has nothing fetched beyond its end, and leaves no read open', async () => {
  const { seen, cursor } = watchedCursor(6);
  cursor.serve({ run: [0, 6], fileEnd: FILE_CHUNKS });
  while (cursor.position < 6) await cursor.take();
  expect(seen).toMatchObject({ opened: 1, closed: 1, wantedEnd: 6 });
});

test('a cache expires by the clock that it is given, and then sets no more timers', () => {
  const [timers, disposed] = [[], []];
  let now = 0;
  const setTimeout = (work, delayMs) => ({ unref: () => timers.push({ work, at: now + delayMs }) });
  const options = { max: 8, ttl: 5000, ttlAutopurge: true, dispose: () => disposed.push(now) };
  new ExpiringCache({ monotonic: () => now, setTimeout }, options).set('key', 'value');
  for (const { work, at } of timers) {
    now = at;
    work();
  }
  expect([disposed, now]).toEqual([[6000], 6000]);
});
