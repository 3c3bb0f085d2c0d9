import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../../app/base/system/clock.ts';
import { hashOf, idOf } from '../../../app/catalog/ids.ts';
import { serveForwarding } from '../../../app/ring/fetching/forwarder.ts';
import { FORWARDED_RANGE_CHUNKS, forward, takeForwarded } from '../../../app/ring/fetching/protocol.ts';
import { Services } from '../../../p2p/wire/services.ts';

const BYTES = Buffer.from('a chunk');

function startDonor() {
  const rpc = new Services();
  const fetches = [];
  let ranges = 0;
  const fetcher = {
    async *fetchOnBehalf(_, wanted) {
      fetches.push(wanted);
      for (const { ordinal } of wanted) yield { ordinal, bytes: BYTES, hash: hashOf(BYTES) };
    },
  };
  serveForwarding({
    clock: systemClock,
    rpc,
    metadata: { layout: async () => ({}) },
    fetcher,
    donor: { isWilling: true },
  });
  const take = async (peerId, ticket) =>
    (await Array.fromAsync(rpc.dispatch(takeForwarded.name, { header: ticket }, { peerId })))[0].body;
  /** Resolves when the donor holds a whole range. */
  async function ask(peerId, { range = ranges++, hash = undefined } = {}) {
    const hangUp = new AbortController();
    onTestFinished(() => hangUp.abort());
    const chunks = Array.from({ length: FORWARDED_RANGE_CHUNKS }, (_, at) => ({ ordinal: range * 100 + at, hash }));
    const header = { dataset: idOf('dataset'), manifest: idOf('manifest'), chunks };
    const replies = rpc.dispatch(forward.name, { header }, { peerId, signal: hangUp.signal });
    const tickets = [];
    while (tickets.length < chunks.length)
      tickets.push(...(await replies.next()).value.header.map(({ ticket }) => ticket));
    return { tickets, hangUp: () => hangUp.abort() };
  }
  return { ask, take, fetches };
}

test('a donor holds four ranges for all readers together, and has room again once one is taken or given up', async () => {
  const { ask, take } = startDonor();
  const [taken, givenUp] = await Promise.all(['ada', 'ada', 'bo', 'bo'].map((peerId) => ask(peerId)));
  await expect(ask('cy')).rejects.toThrow(/busy/);
  for (const ticket of taken.tickets) await take('ada', ticket);
  await ask('ada');
  taken.hangUp();
  await expect(ask('cy')).rejects.toThrow(/busy/);
  givenUp.hangUp();
  await expect.poll(() => ask('cy').then(Boolean)).toBe(true);
  expect(await take('ada', givenUp.tickets[0])).toBeUndefined();
  await expect(ask('cy')).rejects.toThrow(/busy/);
});

test('a chunk goes only to the reader that asked for it, and only once', async () => {
  const { ask, take } = startDonor();
  const [ticket] = (await ask('ada')).tickets;
  expect([await take('bo', ticket), await take('ada', ticket), await take('ada', ticket)]).toEqual([
    undefined,
    BYTES,
    undefined,
  ]);
});

test('readers share a range, which outlasts the first of them, unless it was checked against hashes that they lack', async () => {
  const { ask, take, fetches } = startDonor();
  const first = await ask('ada', { range: 9 });
  const second = await ask('bo', { range: 9, hash: hashOf(BYTES) });
  for (const ticket of first.tickets) await take('ada', ticket);
  first.hangUp();
  expect([await take('bo', second.tickets[0]), fetches.length]).toEqual([BYTES, 1]);
  await ask('ada', { range: 8, hash: hashOf(BYTES) });
  await ask('bo', { range: 8 });
  expect(fetches.length).toBe(3);
});
