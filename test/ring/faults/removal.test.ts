import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { multiaddr } from '@multiformats/multiaddr';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { DATASET, NAME } from '../../../app/catalog/records.ts';
import { change, RecordLog } from '../../../p2p/log/record-log.ts';
import { Identity } from '../../../p2p/members/identity.ts';
import { createNode } from '../../../p2p/network/system/node.ts';
import { encodeFrame } from '../../../p2p/wire/frames.ts';
import { deferrals, startRing, until, untilOnline } from '../../support/agents.ts';
import { machine } from '../../support/machine.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

const ASK = Buffer.concat(encodeFrame({ header: { type: 'call', id: 0, name: 'records.progress/1', value: null } }));
const RESULTS = seededBytes(2 * MiB + 5);

// The tests share one ring and run in order.
describe('a ring of four, one of which is to be removed', () => {
  const { defer, cleanUp } = deferrals();
  let ada, bob, cal, eve, oldCode;
  beforeAll(async () => {
    [ada, bob, cal, eve] = await startRing(defer, 4);
    await eve.call('rename', { name: 'eve' });
    for (const [agent, name] of [
      [ada, 'adas'],
      [eve, 'eves'],
    ]) {
      writeFileSync(join(agent.folder, name), RESULTS);
      await agent.json('add', name, '--name', name, '--class', 'critical');
    }
    oldCode = (await ada.call('invite')).code;
  });
  afterAll(cleanUp);

  const identityOf = (agent) => Identity.open(machine, join(agent.home, 'identity.json'));
  const refusal = (code, words) => ({ code, message: expect.stringMatching(words) });

  test('only its owner may remove added data or change its class, but anyone may name and unname it', async () => {
    await expect(bob.call('remove', { ref: 'eves' })).rejects.toMatchObject(refusal('forbidden', /added by eve/));
    await expect(bob.call('setProtection', { ref: 'eves', class: 'transient' })).rejects.toThrow(/only they/);
    await expect(bob.call('takeOver', { ref: 'eves' })).rejects.toThrow(/only they/);
    await bob.get('eves', '--name', 'alias');
    expect(await bob.call('remove', { ref: 'alias' })).toMatchObject({ freed: false });
  });

  test('no member counts a removal that was signed without asking', async () => {
    const { id } = await ada.call('info', { ref: 'adas' });
    await eve.stop();
    const { signer } = await identityOf(eve);
    const log = new RecordLog(machine, join(eve.home, 'records.db'), () => signer);
    log.write(change(NAME, `adas/${id}`, null), change(DATASET, id, null), change(NAME, `heard/${id}`, true));
    log.close();
    await eve.start();
    for (const agent of [ada, bob, cal]) {
      await until(async () => (await agent.call('info', { ref: 'adas' })).aliases.includes('heard'));
    }
    expect(sha256((await bob.get('adas')).content)).toBe(sha256(RESULTS));
  });

  test('a removed member is told so and reads nothing, and what it owned can be taken over', async () => {
    await untilOnline([ada, eve], 4);
    await cal.stop();
    expect(await ada.json('remove-member', 'eve')).toMatchObject({ peerId: eve.peerId, owned: ['eves'] });
    await until(async () => (await eve.call('status')).wasRemoved);
    expect(await eve.call('status')).toMatchObject({ members: 1, membersOnline: 1 });
    writeFileSync(join(bob.folder, 'later'), RESULTS);
    await bob.json('add', 'later', '--name', 'later');
    expect((await eve.cli('get', 'later')).stderr).toMatch(/No dataset is named/);

    await bob.json('take-over', 'eves');
    await expect(ada.call('remove', { ref: 'eves' })).rejects.toMatchObject({ code: 'forbidden' });
    expect((await ada.call('info', { ref: 'eves' })).owner).toMatchObject({ peerId: bob.peerId, isMember: true });
  });

  test('a member that was offline gets back in, and hears of it', async () => {
    await cal.start();
    await until(async () => (await cal.call('status')).members === 3);
    await untilOnline([ada, bob, cal]);
    expect(sha256((await cal.get('later')).content)).toBe(sha256(RESULTS));
    expect((await cal.call('info', { ref: 'eves' })).owner.peerId).toBe(bob.peerId);
  });

  test("the removed member's keys open neither lane", async () => {
    await eve.stop();
    const { signer, state } = await identityOf(eve);
    const options = { listenAddress: '/ip4/127.0.0.1/tcp/0', useMdns: false, mayDial: () => true };
    const node = await createNode({ ...options, privateKey: signer.privateKey, ringKey: state.ringKey });
    await node.start();
    onTestFinished(() => node.stop());
    const heard = [];
    const tries = [ada, bob, cal].map(async (agent) => {
      const { addresses, bulkPort } = await agent.call('status');
      const socket = connectTls({ host: '127.0.0.1', port: bulkPort, rejectUnauthorized: false, ...state.certificate });
      socket
        .on('error', () => {})
        .on('data', (bytes) => heard.push(bytes))
        .write(ASK);
      await new Promise((resolve) => socket.on('close', resolve));
      const connection = await node.dial(multiaddr(addresses[0]));
      const closed = once(connection, 'close');
      for (const protocol of ['/larder/control/1', '/larder/bulk/1']) {
        const stream = await connection.newStream(protocol).catch(() => undefined);
        stream?.addEventListener('message', ({ data }) => heard.push(data));
        stream?.send(ASK);
      }
      await closed;
    });
    await Promise.all([...tries, eve.start()]);
    expect(heard).toEqual([]);
  });

  test('an invitation from before the removal, or an expired one, admits nobody; a new one does', async () => {
    await expect(eve.call('join', { code: oldCode })).rejects.toMatchObject(refusal('bad-invitation', /removed since/));
    const { code, expiresAt } = await ada.call('invite', { validSeconds: 1 });
    await sleep(expiresAt + 1100 - Date.now());
    await expect(eve.call('join', { code })).rejects.toMatchObject(refusal('bad-invitation', /expired/));
    expect((await ada.call('status')).members).toBe(3);

    const status = await eve.call('join', await ada.call('invite'));
    expect(status).toMatchObject({ members: 4, wasRemoved: false });
    expect(status.peerId).not.toBe(eve.peerId);
    expect((await ada.call('info', { ref: 'eves' })).owner.peerId).toBe(bob.peerId);
    expect(readFileSync((await eve.get('later')).path).equals(RESULTS)).toBe(true);
  });
});
