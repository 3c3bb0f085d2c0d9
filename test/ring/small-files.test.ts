import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, startAgent, until } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { seededBytes, sha256 } from '../support/scratch.ts';
import { lacksProgram } from '../support/tools.ts';

describe.skipIf(lacksProgram('nginx'))('a first read of small files by a ring of one', () => {
  const { defer, cleanUp } = deferrals();
  let nginx, agent;
  beforeAll(async () => {
    [nginx, agent] = await Promise.all([startNginx(defer, { config: 'autoindex on;' }), startAgent(defer)]);
  });
  afterAll(cleanUp);

  function putTree(folder, others = {}) {
    const small = Array.from({ length: 300 }, (_, at) => [`${100 + at}.bin`, seededBytes(9000 + at, folder + at)]);
    const files = { ...Object.fromEntries(small), ...others };
    for (const [name, bytes] of Object.entries(files)) nginx.put(`${folder}/${name}`, bytes);
    return files;
  }

  test('asks once for most, and makes the version that probes alone would', async () => {
    const sizes = { '200-empty': 0, '230-one': 1, '260-most': 65_536, '290-more': 65_537, '320-large': 2_000_000 };
    const others = Object.entries(sizes).map(([name, size]) => [`${name}.dat`, seededBytes(size, name)]);
    const files = putTree('tree', Object.fromEntries(others));
    const got = await agent.get(nginx.url('tree/'), '--name', 'tree');

    expect(readdirSync(got.path).sort()).toEqual(Object.keys(files).sort());
    for (const [name, bytes] of Object.entries(files))
      expect(sha256(readFileSync(join(got.path, name))), name).toBe(sha256(bytes));
    expect(got.from).toEqual({ local: 0, ring: 0, archive: got.bytes });
    expect(await agent.json('has', 'tree')).toMatchObject({ state: 'full' });
    expect(readdirSync(join(agent.home, 'listings'))).toEqual([]);
    const requests = nginx.requests().filter(({ path }) => path.endsWith('.bin'));
    expect(requests.length).toBeLessThan(1.3 * 300);

    const paced = async () => (await agent.call('governor')).samples.reduce((sum, { down }) => sum + down, 0);
    await until(async () => (await paced()) >= got.bytes, 'the governor to have counted every byte');

    const other = await startAgent(defer);
    expect((await other.json('stage', nginx.url('tree/'), '--lazy')).version).toBe(got.version);
  });

  test('a stage asks once too, and leaves out a file that fails its checksum', async () => {
    const files = putTree('listed');
    const list = join(agent.folder, 'SHA256SUMS');
    const sumOf = (name) => sha256(name === '300.bin' ? 'another' : files[name]);
    writeFileSync(
      list,
      Object.keys(files)
        .map((name) => `${sumOf(name)}  ${name}\n`)
        .join(''),
    );
    const result = await agent.cli('stage', '--list', list, '--base', nginx.url('listed/'), '--name', 'listed');
    expect(result.stderr + result.stdout).toMatch(/Left out 300\.bin/);
    // The packs around the bad file are fetched again.
    const asked = Map.groupBy(nginx.requests(), ({ path }) => path);
    expect(Object.keys(files).filter((name) => asked.get(`/listed/${name}`)?.length === 1).length).toBeGreaterThan(50);
    expect(readdirSync(join(agent.home, 'listings'))).toEqual([]);

    const got = await agent.get('listed');
    expect(got.from.archive).toBe(0);
    expect(readdirSync(got.path)).toHaveLength(299);
    for (const name of readdirSync(got.path))
      expect(readFileSync(join(got.path, name)).equals(files[name]), name).toBe(true);
  });

  test('still refuses a web page in the place of a file, in a tree of many pages', async () => {
    await agent.stop();
    const settings = join(agent.home, 'settings.json');
    writeFileSync(settings, JSON.stringify({ ...JSON.parse(readFileSync(settings, 'utf8')), filesInPage: 100 }));
    await agent.start();
    const files = putTree('paged', { '300-page.nc': '<!doctype html><title>Gone away</title><p>Sorry' });
    const path = agent.newPath();
    const result = await agent.cli('get', nginx.url('paged/'), '-o', path);
    expect(result.stderr + result.stdout).toMatch(/300-page\.nc is a web page/);
    expect(readdirSync(path)).toHaveLength(300);
    for (const name of readdirSync(path)) expect(readFileSync(join(path, name)).equals(files[name]), name).toBe(true);
  });
});
