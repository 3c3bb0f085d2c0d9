import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CONTENTS, HOMES } from '../../fixtures/contents.ts';
import { deferrals, startRing, until, untilOnline } from '../../support/agents.ts';
import { connectNbd } from '../../support/nbd-client.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

// The tests share two agents and run in order.
describe('what is on disk', () => {
  const { defer, cleanUp } = deferrals();
  let agent, colleague;
  beforeAll(async () => {
    [agent, colleague] = await startRing(defer, 2);
  });
  afterAll(cleanUp);

  const databases = () => [...readdirSync(agent.home).filter((name) => name.endsWith('.db')), 'store/index.db'];
  async function add(member, name, content) {
    writeFileSync(join(member.folder, name), content);
    await member.json('add', name, '--name', name);
  }

  test.each([
    ['from its first byte', 0],
    ['after its first page', 4096],
  ])('with every database damaged %s, all is rebuilt from the chunks and the ring', async (_where, start) => {
    const content = seededBytes(MiB + 1, start);
    await add(agent, `before-${start}`, content);
    await Promise.all([agent.stop(), colleague.stop()]);
    for (const path of [...databases(), 'agent.lock'].map((name) => join(agent.home, name))) {
      writeFileSync(path, readFileSync(path).fill('damage', start));
    }
    await agent.start();
    await agent.call('rename', { name: `renamed-${start}` });
    await colleague.start();
    await untilOnline([agent, colleague]);
    await until(async () => (await colleague.call('members')).some(({ name }) => name === `renamed-${start}`));
    expect((await agent.call('info', { ref: `before-${start}` })).owner.peerId).toBe(agent.peerId);
    const { content: found, from } = await agent.get(`before-${start}`);
    expect([sha256(found), from.archive]).toEqual([sha256(content), 0]);
    expect((await agent.call('protection', { ref: `before-${start}` })).survivesLosses).toBe(1);
  });

  test('a manifest that has rotted is fetched again from its replicas', async () => {
    await agent.stop();
    {
      using database = new DatabaseSync(join(agent.home, 'datasets.db'));
      database.exec('UPDATE manifests SET packed = zeroblob(length(packed))');
    }
    await agent.start();
    await untilOnline([agent, colleague]);
    expect(sha256((await agent.get('before-0')).content)).toBe(sha256(seededBytes(MiB + 1, 0)));
  });

  test('a member restored from identity.json alone gets back what it wrote, in files that only it can read', async () => {
    await agent.stop();
    const files = () => readdirSync(agent.home).filter((name) => name !== 'governor.json');
    for (const name of files()) if (name !== 'identity.json') rmSync(join(agent.home, name), { recursive: true });
    await agent.start();
    await agent.call('rename', { name: 'restored' });
    await until(async () => (await colleague.call('members')).some(({ name }) => name === 'restored'));
    expect((await agent.call('info', { ref: 'before-0' })).owner.peerId).toBe(agent.peerId);
    expect(files().filter((name) => statSync(join(agent.home, name)).mode & 0o077)).toEqual([]);
  });

  test('a member restored from an old backup gets back what it wrote since, though it writes first', async () => {
    const backup = join(agent.folder, 'backup');
    await agent.stop();
    cpSync(agent.home, backup, { recursive: true });
    await agent.start();
    await untilOnline([agent, colleague]);
    await add(agent, 'after-the-backup', 'written later');
    await colleague.get('after-the-backup');
    await Promise.all([agent.stop(), colleague.stop()]);
    agent.wipe();
    renameSync(backup, agent.home);
    await agent.start();
    await agent.call('rename', { name: 'from-backup' });
    await colleague.start();
    await until(async () => (await agent.cli('ls')).stdout.includes('after-the-backup'));
    expect(String((await agent.get('after-the-backup')).content)).toBe('written later');
  });

  test.each(['records.db', 'identity.json', 'settings.json'])('a newer %s is refused untouched', async (name) => {
    await Promise.all([agent.stop(), colleague.stop()]);
    const path = join(agent.home, name);
    const before = readFileSync(path);
    if (name.endsWith('.json')) writeFileSync(path, JSON.stringify({ ...JSON.parse(before), format: 99 }));
    else {
      const database = new DatabaseSync(path);
      database.exec('PRAGMA user_version = 99');
      database.close();
    }
    const newer = sha256(readFileSync(path));
    const { status, stderr } = await agent.cli('agent');
    expect([status, stderr]).toEqual([1, expect.stringContaining(`${name} was written by a newer Larder`)]);
    expect(sha256(readFileSync(path))).toBe(newer);
    writeFileSync(path, before);
  });

  test.each(readdirSync(HOMES))('the stored home %s opens with all that it held', async (stored) => {
    await agent.stop();
    agent.wipe();
    mkdirSync(agent.home, { mode: 0o700 });
    execFileSync('tar', ['-xzf', join(HOMES, stored), '-C', agent.home, '--no-same-owner']);
    await agent.start();
    expect(await agent.call('status')).toMatchObject({ memberName: 'bench-1', members: 2, donatedBytes: 50e6 });
    expect((await agent.call('info', { ref: 'cached' })).pinned).toBe(true);
    expect(JSON.stringify(await agent.call('governor'))).toContain('"up":5000000');
    for (const [ref, content] of Object.entries({
      cached: CONTENTS.cached,
      theirs: CONTENTS.theirs,
      'added/run-1.csv': CONTENTS.added,
    })) {
      expect(sha256((await agent.get(ref)).content)).toBe(sha256(content));
    }
    const socket = join(agent.folder, 'disk.sock');
    await agent.call('attachDisk', { name: 'disk', socket });
    const disk = await connectNbd(socket);
    expect(await disk.read(0, CONTENTS.disk.length)).toEqual(CONTENTS.disk);
    await disk.close();
  });
});
