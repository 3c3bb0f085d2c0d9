import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, startAgent, until } from '../support/agents.ts';
import { startMock } from '../support/archives.ts';
import { startNginx } from '../support/nginx.ts';
import { stacItem } from '../support/public-archives.ts';
import { MiB, scratchFolder, seededBytes, sha256 } from '../support/scratch.ts';
import { freePort } from '../support/servers.ts';
import { strangeServer, strangeServers } from '../support/strange-server.ts';
import { lacks, lacksProgram } from '../support/tools.ts';

const canMount = spawnSync('unshare', ['--mount', 'true']).status === 0;

describe.skipIf(lacksProgram('nginx'))('a ring of one', () => {
  const { defer, cleanUp } = deferrals();
  const content = seededBytes(3 * MiB + 17);
  const handlers = new Map();
  let nginx, agent, port;
  let served = 0;
  beforeAll(async () => {
    [nginx, agent] = await Promise.all([startNginx(defer), startAgent(defer)]);
    const server = createServer((request, response) =>
      request.method === 'HEAD'
        ? response.writeHead(405).end()
        : handlers.get(request.url.split('?')[0])(request, response),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    defer(() => server.close().closeAllConnections());
    port = server.address().port;
    await agent.json('stage', nginx.put('tas.nc', content), '--name', 'era5-temperature');
  });
  afterAll(cleanUp);

  const oddArchive = (name, handler) => {
    handlers.set(`/${name}`, handler);
    return `http://127.0.0.1:${port}/${name}`;
  };

  async function expectFailure(url, cause, ...flags) {
    const output = agent.newPath();
    const { status, stderr, json } = await agent.cli('get', url, '--name', 'doomed', '-o', output, '--json', ...flags);
    expect(status).toBe(1);
    expect(json.error.message).toMatch(cause);
    expect(stderr).toContain(json.error.message);
    expect(existsSync(output)).toBe(false);
    expect(await agent.json('ls', 'doomed')).toEqual([]);
  }

  test('suggests near names for one that is unknown', () =>
    expectFailure('era5-temprature', /Did you mean "era5-temperature"/));

  test('says that the archive has no such file', () => expectFailure(nginx.url('absent.nc'), /has nothing at/));

  test.concurrent('says that the archive cannot be reached', async () =>
    expectFailure(`http://127.0.0.1:${await freePort()}/a.nc`, /refused/));

  test.concurrent('gives up on a download that is always cut', () => {
    const url = oddArchive('cut', (_request, response) => {
      response.writeHead(200, { 'content-length': content.length, etag: '"1"' });
      response.write(content.subarray(0, MiB + 5), () => response.destroy());
    });
    return expectFailure(url, /cut|early|closed|broke/);
  });

  test.concurrent('stages the rest of a list when one of its hosts is dead, and names what it lacks', async () => {
    const list = join(agent.folder, 'five.txt');
    const dead = `http://127.0.0.1:${await freePort()}/five/dead.nc`;
    writeFileSync(list, [dead, ...['a', 'b', 'c', 'd'].map((name) => nginx.put(`five/${name}`, name))].join('\n'));
    const staged = await agent.cli('stage', '--list', list, '--name', 'five');
    expect(staged).toMatchObject({ status: 1, stderr: expect.stringMatching(/Left out \S*dead\.nc: .*refused/) });
    expect(await agent.call('has', { ref: 'five' })).toMatchObject({ state: 'full', bytes: 4 });
  });

  test('writes nothing of a file that is larger than its drive', async () => {
    const { blocks, bsize } = statfsSync(agent.folder);
    const size = blocks * bsize + MiB;
    const ranges = [];
    const url = oddArchive('vast.bin', ({ headers }, response) => {
      ranges.push(headers.range);
      const [start, end] = /(\d+)-(\d+)/.exec(headers.range).slice(1).map(Number);
      response.writeHead(206, { etag: '"1"', 'content-range': `bytes ${start}-${end}/${size}` });
      response.end(Buffer.alloc(Math.min(end + 1 - start, MiB)));
    });
    // A download that was cut has left its own, to resume from.
    const partials = () => readdirSync(agent.folder).filter((name) => name.includes('partial'));
    const before = partials();
    await expectFailure(url, /"doomed" needs .*, and the drive of .* has room for/);
    expect(ranges.filter((range) => !/^bytes=0-\d{1,4}$/.test(range))).toEqual([]);
    expect(partials()).toEqual(before);
  });

  test.skipIf(lacks('the right to mount', canMount))(
    'says that a drive is read-only, though it is also too small',
    async () => {
      const drive = scratchFolder(defer);
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1m,ro', 'larder-test', drive]);
      defer(() => execFileSync('umount', ['--lazy', drive]));
      const sizeless = oddArchive('sizeless.bin', (_, response) => response.writeHead(200).end(content));
      const gets = ['era5-temperature', sizeless].map((ref) => ['get', ref, '-o', join(drive, 'big')]);
      for (const args of [...gets, ['donate', '500MB', '--dir', drive]]) {
        const { status, stderr } = await agent.cli(...args);
        expect([status, stderr]).toEqual([1, expect.stringContaining('the drive is read-only')]);
      }
    },
  );

  test('status tells of a running get, and Ctrl+C of its unfinished file, which a cancel deletes', async () => {
    const stalled = seededBytes(3 * MiB, 'stalled');
    const url = oddArchive('stalled.bin', ({ headers }, response) => {
      const [start, last] = /(\d+)-(\d*)/.exec(headers.range ?? '0-').slice(1);
      const [from, end] = [Number(start), Math.min(last ? Number(last) + 1 : Infinity, stalled.length)];
      response.writeHead(206, { etag: '"1"', 'content-range': `bytes ${from}-${end - 1}/${stalled.length}` });
      if (end < stalled.length) response.end(stalled.subarray(from, end));
      else response.write(stalled.subarray(from, end - 1));
    });
    const folder = scratchFolder(defer);
    const [program, ...args] = agent.command('get', url, '-o', join(folder, 'out'));
    const get = spawn(program, args, { env: agent.env, stdio: ['ignore', 'ignore', 'pipe'] });
    defer(() => get.kill());
    const ending = Promise.all([once(get, 'exit'), text(get.stderr)]);
    await until(() => readdirSync(folder).length > 0);
    expect((await agent.cli('status')).stdout).toMatch(/Transfers +1 running; see "larder transfers"/);

    get.kill('SIGINT');
    const advice = /the same command goes on from it.\n.*"larder transfers --cancel \w+"\.\n$/;
    expect(await ending).toEqual([[null, 'SIGINT'], expect.stringMatching(advice)]);
    const newest = async () => (await agent.call('transfers'))[0];
    await until(async () => (await newest()).state === 'cancelled');
    expect((await agent.cli('status')).stdout).not.toContain('Transfers');
    expect(readdirSync(folder)).toEqual([expect.stringContaining('.larder-partial')]);
    await agent.json('transfers', '--cancel', (await newest()).id);
    expect(readdirSync(folder)).toEqual([]);
  });

  test('names the limit that a request is past', async () => {
    await expect(agent.call('has', { ref: 'a'.repeat(8193) })).rejects.toThrow(
      '"ref" may have at most 8,192 characters',
    );
  });

  test('refuses a wrong checksum, and takes the right one', async () => {
    const url = nginx.put('summed.nc', content);
    await expectFailure(url, `has the checksum sha256:${sha256(content)}`, '--checksum', `sha256:${'0'.repeat(64)}`);
    await agent.get(url, '--checksum', `SHA256:${sha256(content).toUpperCase()}`);
    await expectFailure('summed.nc', /has the checksum md5:/, '--checksum', `md5:${'0'.repeat(32)}`);
    expect((await agent.json('has', 'summed.nc')).state).toBe('full');
  });

  test('fetches in one pass from a server with no Range, length or validator', async () => {
    let requests = 0;
    const url = oddArchive('plain.bin', (_request, response) => {
      requests++;
      response.write(content);
      response.end();
    });
    const read = await agent.get(url);
    expect(sha256(read.content)).toBe(sha256(content));
    expect(read.from.archive).toBe(content.length);
    expect((await agent.cli('cat', 'plain.bin', '--range', '100-149')).bytes).toEqual(content.subarray(100, 150));
    expect(requests).toBe(1);
  });

  test('gets the right bytes or names the cause, however a server behaves', () =>
    fc.assert(
      fc.asyncProperty(strangeServers(MiB), async (quirks) => {
        const server = strangeServer(quirks);
        const url = oddArchive(`${served++}-${quirks.name}`, server.handle);
        const path = agent.newPath();
        const [last] = (
          await Array.fromAsync(agent.client.follow('runTransfer', { kind: 'get', ref: url, path }))
        ).slice(-1);
        server.judge(last.error ?? readFileSync(path));
      }),
      { seed: 16, numRuns: 20, endOnFailure: true },
    ));

  test('takes neither a slice for the file, nor a new ETag for a change', async () => {
    const sliced = strangeServer({ size: 5 * MiB, ranges: 'slice as 200' });
    sliced.judge((await agent.get(oddArchive('sliced.nc', sliced.handle))).content);
    const fickle = strangeServer({ size: 3 * MiB, validator: 'new ETag each time' });
    const checksum = `sha256:${sha256(fickle.bytes)}`;
    fickle.judge((await agent.get(oddArchive('fickle.nc', fickle.handle), '--checksum', checksum)).content);
    await expectFailure(
      oddArchive('fickle-2.nc', fickle.handle),
      /has the checksum/,
      '--checksum',
      `md5:${'0'.repeat(32)}`,
    );
    const streamed = strangeServer({ size: 2 * MiB, validator: 'new date each time' });
    streamed.judge((await agent.cli('cat', oddArchive('fickle-3.nc', streamed.handle))).bytes);
    const { url } = await agent.call('url', { ref: (await startMock(fickle.handle)).url('fickle-4.nc') });
    fickle.judge(await (await fetch(url)).bytes());
  });

  test('what release 0.1.0 staged of a script or of a STAC file keeps its shape', async () => {
    const stage = async (request) =>
      (await Array.fromAsync(agent.client.follow('runTransfer', { kind: 'stage', ...request }))).at(-1);
    const listOf = (text) => ({ fileName: 'get.sh', base64: Buffer.from(text).toString('base64') });
    const reads = nginx.put('script/SRR1.fq', 'reads');
    // That release read a script as the list of its addresses.
    const { version } = (await stage({ name: 'liver', list: listOf(reads) })).result;
    const list = listOf(`curl ${reads} -o liver.fq`);
    expect(await stage({ name: 'liver', list })).toMatchObject({ result: { version } });
    await stage({ name: 'liver-anew', list });
    expect(await agent.call('has', { ref: 'liver-anew/liver.fq' })).toMatchObject({ state: 'full' });

    const item = JSON.stringify(stacItem('i', { reads: { href: reads } }));
    const ref = nginx.put('script/item.json', item);
    const { result } = await stage({ ref, checksum: `sha256:${sha256(item)}` });
    expect(result).toMatchObject({ bytes: item.length });
    expect(await stage({ ref, refresh: true })).toMatchObject({ result: { version: result.version } });
  });

  test("waits visibly for a first byte, asks once, and saves under the archive's name", async () => {
    let [requests, name] = [0, 'counts.h5ad'];
    const gate = Promise.withResolvers();
    const url = oddArchive('files/3141592', async (_request, response) => {
      requests++;
      await gate.promise;
      response.setHeader('content-disposition', `attachment; filename="${name}"`).end('counts');
    });
    const getting = agent.cli('get', url);
    await until(async () => (await agent.call('transfers')).some(({ waiting }) => /start sending/.test(waiting)));
    // The feed reports five times a second.
    await sleep(500);
    gate.resolve();
    expect((await getting).stderr).toMatch(/Waiting for 127.0.0.1:\d+ to start sending/);
    expect([readFileSync(join(agent.folder, 'counts.h5ad'), 'utf8'), requests]).toEqual(['counts', 1]);

    const { version } = await agent.call('info', { ref: 'counts.h5ad' });
    name = 'counts-today.h5ad';
    expect((await agent.json('stage', 'counts.h5ad', '--refresh')).version).toBe(version);
    name = `../${encodeURIComponent('数'.repeat(120))}.tar.gz`;
    const long = oddArchive('files/2', handlers.get('/files/3141592'));
    expect(readFileSync((await agent.json('get', long)).path, 'utf8')).toBe('counts');
  });

  test('starts afresh when the file changes mid-way', async () => {
    const newer = seededBytes(content.length, 'newer');
    let requests = 0;
    const url = oddArchive('changing.bin', ({ headers }, response) => {
      const [bytes, etag] = ++requests <= 2 ? [content, '"old"'] : [newer, '"new"'];
      const [start, end] = /(\d+)-(\d+)/.exec(headers.range).slice(1).map(Number);
      response.writeHead(206, {
        etag,
        'content-range': `bytes ${start}-${end}/${bytes.length}`,
        'content-length': end + 1 - start,
      });
      if (requests === 2) response.write(bytes.subarray(0, 2 * MiB), () => response.destroy());
      else response.end(bytes.subarray(start, end + 1));
    });
    expect(sha256((await agent.get(url)).content)).toBe(sha256(newer));
  });

  test('keeps a version as it was when its archive moves on', async () => {
    const url = nginx.put('moving.nc', content);
    const first = await agent.json('stage', url, '--lazy');
    await agent.cli('cat', 'moving.nc', '--range', '0-10');
    nginx.put('moving.nc', content.subarray(1));
    await expectFailure('moving.nc', /changed/);

    const second = await agent.json('stage', 'moving.nc', '--refresh');
    expect(second.version).not.toBe(first.version);
    expect(sha256((await agent.get('moving.nc')).content)).toBe(sha256(content.subarray(1)));
    expect((await agent.cli('cat', `moving.nc@${first.version}`, '--range', '0-10')).bytes).toEqual(
      content.subarray(0, 11),
    );
  });

  test('refuses a name that another source has, until it is removed', async () => {
    await agent.json('stage', nginx.put('one', 'one'), '--name', 'taken');
    const refused = await agent.cli('stage', nginx.put('two', 'two'), '--name', 'taken');
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('larder rm') });
    await agent.json('rm', 'taken');
    expect((await agent.cli('has', 'taken')).status).toBe(1);
    expect((await agent.get(nginx.url('two'), '--name', 'taken')).content.toString()).toBe('two');
  });

  test("never replaces a user's file unless its path was given", async () => {
    writeFileSync(join(agent.folder, 'era5-temperature.nc'), 'mine');
    for (let times = 0; times < 2; times++)
      expect((await agent.cli('get', 'era5-temperature')).stderr).toContain(
        'This one goes to "era5-temperature (2).nc"',
      );
    expect(readdirSync(agent.folder).filter((name) => name.startsWith('era5'))).toEqual([
      'era5-temperature (2).nc',
      'era5-temperature.nc',
    ]);
    expect(readFileSync(join(agent.folder, 'era5-temperature.nc'), 'utf8')).toBe('mine');
  });

  test.runIf(process.platform === 'linux')('says where it cannot write', async () => {
    const refused = await agent.cli('get', 'era5-temperature', '-o', '/proc/nowhere/file');
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('Cannot write /proc/nowhere/file') });
  });

  test('takes a path that ends in a slash for a folder, and asks about a unit that is missing', async () => {
    const { path } = await agent.json('get', 'era5-temperature', '-o', 'new-folder/');
    expect(path).toBe(join(agent.folder, 'new-folder', 'era5-temperature.nc'));
    expect(await agent.cli('donate', '200')).toMatchObject({ status: 2, stderr: expect.stringContaining('200GB?') });
    expect((await agent.cli('throttle', '--up', '5 kB/s')).stderr).toContain('below the lowest limit');
    expect((await agent.cli('set', 'era5-temperature', '--copies', '9')).stderr).toContain('must be at most 8');
  });

  test('leaves a bad file out of a list, and says so', async () => {
    const list = join(agent.folder, 'list.txt');
    writeFileSync(list, [nginx.put('set/a', 'a'), nginx.url('set/gone'), nginx.put('set/c', 'c')].join('\r\n'));
    const staged = await agent.cli('stage', '--list', list, '--name', 'set');
    expect(staged).toMatchObject({ status: 1, stderr: expect.stringContaining('Left out gone') });
    const got = await agent.cli('get', 'set', '-o', 'holed');
    expect(got).toMatchObject({ status: 0, stderr: expect.stringContaining('lacks gone') });
    expect(readdirSync(join(agent.folder, 'holed'))).toEqual(['a', 'c']);
    expect((await agent.cli('info', 'set')).stdout).toMatch(/Left out +gone/);

    nginx.put('set/gone', 'back');
    await agent.json('refresh', 'set');
    expect(readdirSync((await agent.get('set')).path)).toEqual(['a', 'c', 'gone']);
  });

  test('lists a detached transfer that failed, and tries it again', async () => {
    const { id } = await agent.json('stage', nginx.url('late.nc'), '--detach');
    const stateIs = (state) => until(async () => (await agent.call('transfers'))[0].state === state);
    await stateIs('failed');
    expect((await agent.cli('transfers')).stdout).toMatch(
      new RegExp(`${id.slice(0, 8)} +stage +failed .*has nothing at`),
    );
    nginx.put('late.nc', 'late');
    await agent.json('transfers', '--retry', id.slice(0, 8));
    await stateIs('done');
  });

  test.each([
    [['transfers', '--cancel', 'nothing']],
    [['donate', 'lots']],
    [['get']],
    [['cat', 'x', '--range', '9-1']],
    [['stage', 'x', '--class', 'gold']],
    [['nonsense']],
  ])('exits with 2 for %j', async (args) => expect(await agent.cli(...args)).toMatchObject({ status: 2, stdout: '' }));
});
