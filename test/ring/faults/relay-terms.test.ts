// Three members in this process, on loopback. Two of them are kept from dialling each other, and so are relayed.
// Each test has a ring of its own and mostly waits, so they run side by side.
import { randomUUID } from 'node:crypto';
import { test, vi } from 'vitest';
import { z } from 'zod';
import { Relaying } from '../../../p2p/network/relaying.ts';
import { Circuits } from '../../../p2p/network/system/circuits.ts';
import { Ring } from '../../../p2p/ring.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import { until } from '../../support/agents.ts';
import { machine } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes } from '../../support/scratch.ts';

const log = { debug() {}, info() {}, warn() {}, error() {} };
const echo = procedure({ name: 'test.echo/1', request: z.null(), reply: z.null(), patienceMs: 3500 });
const whoCalls = procedure({ name: 'test.who/1', request: z.null(), reply: z.string() });
const BODY = seededBytes(200_000);

async function startMember(onTestFinished) {
  const options = { host: '127.0.0.1', useMdns: false, carried: () => [], log };
  const profile = () => ({ name: 'member', donatedBytes: 0 });
  const ring = await Ring.open({ ...machine, ...options, folder: scratchFolder(onTestFinished), profile });
  ring.rpc.serveBytes(echo, async ({ header, body }) => ({ header, body: Buffer.from(body.subarray(0, 5000)) }));
  ring.rpc.serveBytes(whoCalls, async (_request, { peerId }) => ({ header: peerId }));
  await ring.start();
  onTestFinished(() => ring.stop().then(() => ring.records.close()));
  return ring;
}

async function startRelayed(onTestFinished) {
  const [relay, ada, bob] = await Promise.all([1, 2, 3].map(() => startMember(onTestFinished)));
  relay.reach.setRelaying(true);
  for (const { network } of [ada, bob]) {
    const dial = network.connectDirectly.bind(network);
    network.connectDirectly = async (peerId) => {
      if (peerId !== relay.peerId) throw new Error('ECONNREFUSED');
      return dial(peerId);
    };
  }
  const code = await relay.invite(Date.now() + 60_000);
  for (const each of [ada, bob]) await each.join(code);
  await until(() => ada.network.relayOf(bob.peerId) === relay.peerId);
  return { relay, ada, bob };
}

const send = (from, to) => from.rpc.callBytes(to.peerId, echo, { header: null, body: BODY });

test.concurrent('a relay sees none of what it carries, on either lane', async ({ expect, onTestFinished }) => {
  const { relay, ada, bob } = await startRelayed(onTestFinished);
  const [{ paced }, seen] = [Relaying.prototype, []];
  onTestFinished(() => void Object.assign(Relaying.prototype, { paced }));
  Relaying.prototype.paced = async function* (pieces) {
    for await (const piece of paced.call(this, pieces)) {
      if (this.allows(ada.peerId)) seen.push(Buffer.from(piece));
      yield piece;
    }
  };
  const isHidden = () => {
    const all = Buffer.concat(seen.splice(0));
    return all.length > BODY.length && [0, 70_000, 150_000].every((at) => !all.includes(BODY.subarray(at, at + 16)));
  };
  expect(Buffer.from((await send(ada, bob)).body)).toEqual(BODY.subarray(0, 5000));
  expect(ada.bulkLane.blocked.size).toBe(0);
  expect(isHidden()).toBe(true);

  await relay.bulkLane.close();
  ada.network.hangUp(bob.peerId);
  ada.rpc.disconnect(bob.peerId);
  await until(() => send(ada, bob).catch(() => false));
  expect(ada.bulkLane.blocked.has(bob.peerId)).toBe(true);
  expect(isHidden()).toBe(true);
});

test.concurrent('a sender does not take a slow relay for a dead member', async ({ expect, onTestFinished }) => {
  const { relay, ada, bob } = await startRelayed(onTestFinished);
  const take = (bytes) => machine.clock.sleep(bytes / 40);
  const gate = { sliceBytes: 4000, count() {}, take };
  relay.rpc.pacing = { ...relay.rpc.pacing, serving: { up: gate, down: gate } };
  relay.rpc.disconnect();
  expect((await send(ada, bob)).body).toHaveLength(5000);
});

test.concurrent('a member opens a lane for a ticket only to its relay', async ({ expect, onTestFinished }) => {
  const { relay, ada, bob } = await startRelayed(onTestFinished);
  const meet = procedure({ name: 'bulk.meet/1', request: z.unknown(), reply: z.null() });
  const meetAt = ({ peerId }) => ada.rpc.call(bob.peerId, meet, { relay: peerId, ticket: randomUUID() });
  for (const each of [ada, bob]) await expect(meetAt(each)).rejects.toMatchObject({ code: 'refused' });
  expect(await meetAt(relay)).toBeNull();
});

test.concurrent("a member that pins another's certificate is not taken for it, and does not slow it", async ({
  expect,
  onTestFinished,
}) => {
  const { relay, ada, bob } = await startRelayed(onTestFinished);
  const pin = procedure({ name: 'bulk.pin/1', request: z.unknown(), reply: z.object({ fingerprint: z.string() }) });
  const pinAt = (from, to, fingerprint) => from.rpc.call(to.peerId, pin, { fingerprint });
  const claim = async (from, owner, to) => pinAt(from, to, (await pinAt(from, owner, from.peerId)).fingerprint);
  const takenFor = async (from, to) => {
    from.rpc.retire(to.peerId);
    return (await from.rpc.callBytes(to.peerId, whoCalls, { header: null })).header;
  };
  // Before its owner has, at a member that is dialled and at one that is reached through a relay.
  await claim(bob, ada, relay);
  expect(await takenFor(ada, relay)).toBe(ada.peerId);
  await claim(relay, ada, bob);
  expect(await takenFor(ada, bob)).toBe(ada.peerId);
  // After its owner has. An earlier release takes this answer for a blocked lane.
  expect(await takenFor(bob, relay)).toBe(bob.peerId);
  expect(await claim(ada, bob, relay)).toEqual({ fingerprint: '' });
  expect(await takenFor(bob, relay)).toBe(bob.peerId);
  expect([...ada.bulkLane.blocked, ...bob.bulkLane.blocked]).toEqual([]);
});

test.concurrent('a removal ends both lanes at the relay, even if the other end goes on regardless, and no circuit is made anew', async ({
  expect,
  onTestFinished,
}) => {
  const { relay, ada, bob } = await startRelayed(onTestFinished);
  await send(ada, bob);
  for (const each of [ada, bob]) each.members.events.removeAllListeners('changed');
  ada.members.learnOfRemoval = () => {};
  relay.members.remove(ada.peerId);
  await until(
    () => !bob.network.isConnected(ada.peerId) && !bob.rpc.hasChannelTo(ada.peerId),
    'both lanes to end',
    10_000,
  );

  ada.neighbours.stop();
  ada.network.hangUp(relay.peerId);
  await ada.network.connect(relay.peerId);
  await expect(ada.network.connectThrough(relay.peerId, bob.peerId)).rejects.toThrow();
  await expect(bob.network.connectThrough(relay.peerId, ada.peerId)).rejects.toThrow();
});

test('a relay ends a circuit whose sender heeds no window, and not one that is merely long', async ({ expect }) => {
  const relaying = { paced: (pieces) => pieces };
  const stream = Object.assign(new EventTarget(), {
    protocol: '/libp2p/circuit/relay/0.2.0/hop',
    direction: 'inbound',
    writeBufferLength: 0,
    send: vi.fn(),
    close() {},
    abort: vi.fn(),
  });
  const { send: sent } = stream;
  new Circuits(relaying).meter(stream, { remotePeer: 'ada' });
  const piece = Buffer.alloc(MiB);
  const sendMany = (count) => Array.from({ length: count }, () => stream.send(piece));
  for (const total of [40, 80]) {
    sendMany(40);
    await until(() => sent.mock.calls.length === total);
  }
  expect(stream.abort).not.toHaveBeenCalled();
  sendMany(65);
  expect(stream.abort).toHaveBeenCalledOnce();
});
