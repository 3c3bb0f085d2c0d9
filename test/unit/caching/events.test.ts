import { setImmediate as settle } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { idOf } from '../../../app/catalog/ids.ts';
import { Visit } from '../../../app/reading/usage/visit.ts';
import { readingAhead } from '../../../app/reading/windows.ts';
import { Outbox } from '../../../app/ring/cooperation/outbox.ts';
import { cacheEvents, MOST_EVENTS } from '../../../app/ring/cooperation/protocol.ts';
import { WINDOW_CHUNKS } from '../../../app/ring/homes/protocol.ts';
import { clock } from '../../support/machine.ts';

test('a burst of events becomes one message, which keeps the trims when it overflows', async () => {
  const sent = [];
  const outbox = new Outbox(clock, async (peer, events) =>
    sent.push({ peer, events: cacheEvents.request.parse(events) }),
  );
  const trimmed = { inCache: 0, intactEnd: 0 };
  outbox.post(['donor'], { dataset: idOf('first'), reads: 1 });
  outbox.post(['donor'], { dataset: idOf(0), trimmed });
  for (let read = 0; read < 3000; read++) outbox.post(['donor'], { dataset: idOf(read % 1000), reads: 1 });
  outbox.post(['donor'], { dataset: idOf('broken'), trimmed });
  expect(sent).toHaveLength(1);
  await vi.waitUntil(() => sent.length === 2, { timeout: 60_000 });
  expect(sent[1].events).toHaveLength(MOST_EVENTS);
  expect(sent[1].events[0].reads).toBe(3);
  expect(sent[1].events.filter((event) => event.trimmed)).toEqual([{ dataset: idOf('broken'), trimmed }]);
});

test.each([
  ['one pass in small reads', Array.from({ length: 100 }, (_, at) => [at * 10, at * 10 + 10]), 1],
  ['a header that is read again and again', Array.from({ length: 20 }, () => [0, 2]), 1],
  ['three whole reads', Array.from({ length: 3 }, () => [0, 1000]), 3],
  ['the same part twice', Array.from({ length: 2 }, () => [300, 500]), 2],
])('visits: %s', (_name, ranges, expected) => {
  const visits = [];
  for (const [start, end] of ranges) {
    const runs = [[Math.floor(start / 100), Math.ceil(end / 100)]];
    if (!visits.at(-1)?.goesOnWith(runs, end - start, 0)) visits.push(new Visit({ bytes: 1000, chunks: 10 }, 0));
    visits.at(-1).add(runs, end - start, 0);
  }
  expect(visits).toHaveLength(expected);
  expect(visits.at(-1).goesOnWith([[9, 10]], 1, 61_000)).toBe(false);
});

describe('reading ahead', () => {
  const CHUNKS = 10 * WINDOW_CHUNKS;
  const [cached, fetched, unplaced] = [{ holders: ['a'] }, { holders: ['a'], fetchedBy: 'a' }, { holders: [] }];

  test.each([
    ['downloads the whole tail while the prefix is read', (window) => (window < 4 ? cached : fetched), 10],
    ['stops where the ring has no room', (window) => (window < 4 ? cached : unplaced), 5],
    ['keeps to its pace with no prefix', () => fetched, 2],
  ])('%s', async (_name, locationOf, windows) => {
    const asked = [];
    const ordinals = readingAhead([[0, CHUNKS]], (window) => {
      asked.push(...window);
      return async () => [locationOf(window[0] / WINDOW_CHUNKS)];
    });
    const first = ordinals.next().value;
    await settle();
    expect(asked).toHaveLength(windows * WINDOW_CHUNKS);
    const all = [...Array(CHUNKS).keys()];
    expect([first, ...ordinals]).toEqual(all);
    expect(asked).toEqual(all);
  });
});
