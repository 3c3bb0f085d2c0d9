import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, run, startAgent, startRing, until } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { lacksProgram } from '../support/tools.ts';

describe('rm, trash, restore and mv', () => {
  const { defer, cleanUp } = deferrals();
  let ada, bo;
  const versions = [];

  beforeAll(async () => {
    [ada, bo] = await startRing(defer, 2);
    await ada.call('rename', { name: 'ada' });
    for (const text of ['draft', 'final']) {
      writeFileSync(join(ada.folder, 'thesis'), text);
      versions.push((await ada.json('add', 'thesis')).version);
    }
  });
  afterAll(cleanUp);

  test('with no terminal nothing is asked, and a colleague restores it', async () => {
    const removed = await ada.cli('rm', 'thesis');
    expect([removed.status, removed.stdout]).toEqual([0, expect.stringContaining('"larder restore thesis"')]);
    expect(await bo.json('trash')).toMatchObject([{ name: 'thesis', removedBy: 'ada', expiresAt: expect.any(Number) }]);
    expect((await bo.cli('restore', 'thesis')).stdout).toBe('Restored thesis, with 2 versions. It belongs to ada.\n');
    expect(`${(await bo.get(`thesis@${versions[0]}`)).content}`).toBe('draft');
  });

  test('only its owner renames it, and info tells the history', async () => {
    expect((await bo.cli('mv', 'thesis', 'book')).stderr).toContain('added by ada');
    expect(await ada.json('mv', 'thesis', 'book')).toEqual({ name: 'book', from: 'thesis' });
    expect((await bo.cli('info', 'book')).stdout).toMatch(
      /History .* ada renamed it from thesis to book\n.* restored it\n(.*\n)*.* ada added it, as version/,
    );
  });

  test.skipIf(lacksProgram('nginx'))('rm says what becomes of a description, and asks a script nothing', async () => {
    const archive = await startNginx(defer);
    await ada.json('stage', archive.put('ice.csv', 'year\n2020\n'));
    expect((await ada.cli('info', 'ice.csv')).stdout).toContain('ada brought it in, as version');
    await ada.json('describe', 'ice.csv', '--text', 'Cores', '--tag', 'ice');
    expect((await bo.cli('rm', 'ice.csv')).stdout).toMatch(/brings it back .* keeps its description and its tags\./);
    await bo.json('restore', 'ice.csv');
    expect((await bo.cli('rm', 'ice.csv', '--now')).stdout).toContain('Gone for good: its description and its tags.');
  });

  test.skipIf(lacksProgram('script'))('on a terminal it asks first', async () => {
    const command = ada.command('rm', 'book').map((word) => `'${word}'`);
    const answer = (input) => run(['script', '-qec', command.join(' '), '/dev/null'], { env: ada.env, input });
    const refused = await answer('n\n');
    expect([refused.status, refused.stdout]).toEqual([
      1,
      expect.stringContaining('with its 2 versions, for everyone?'),
    ]);
    expect(await ada.json('trash')).toEqual([]);
    expect((await answer('y\n')).status).toBe(0);
    await ada.json('trash', '--purge', 'book');
    expect([await bo.json('ls'), await bo.json('trash'), bo.chunkFiles()]).toEqual([[], [], []]);
  });

  test("a newcomer's dataset of the same name makes the bare name an error, at the gateway too", async () => {
    const newcomer = await startAgent(defer);
    for (const member of [ada, newcomer]) {
      writeFileSync(join(member.folder, 'results'), member.peerId);
      await member.json('add', 'results');
    }
    const exact = (await ada.cli('url', 'results')).stdout.trim();
    await newcomer.call('join', await ada.call('invite'));
    const names = await until(async () => {
      const rows = await ada.json('ls');
      return rows.length === 2 && rows.map(({ name }) => name);
    });
    const { status, stderr } = await ada.cli('cat', 'results');
    expect([status, names.filter((name) => stderr.includes(`"${name}"`))]).toEqual([1, names]);
    expect((await fetch(exact.replace(/@\w+/, ''))).status).toBe(409);
    expect(await (await fetch(exact)).text()).toBe(ada.peerId);
  });
});
