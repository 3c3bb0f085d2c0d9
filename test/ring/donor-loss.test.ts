import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, startRing, until, untilOnline } from '../support/agents.ts';
import { startMock } from '../support/archives.ts';
import { startNginx } from '../support/nginx.ts';
import { fileRoute } from '../support/run-archives.ts';
import { MiB, seededBytes, sha256 } from '../support/scratch.ts';
import { lacksProgram } from '../support/tools.ts';

describe.skipIf(lacksProgram('nginx'))('four donors and a reader that holds nothing', () => {
  const { defer, cleanUp } = deferrals();
  let nginx, reader, donors;
  beforeAll(async () => {
    nginx = await startNginx(defer, { config: 'location /slow/ { limit_rate 2m; }' });
    [reader, ...donors] = await startRing(defer, [{ donate: 0 }, {}, {}, {}, {}]);
  });
  afterEach(async () => {
    await Promise.all([reader, ...donors].filter((agent) => !agent.isRunning).map((agent) => agent.start()));
    await untilOnline([reader, ...donors]);
  });
  afterAll(cleanUp);

  async function staged(name, bytes) {
    const content = seededBytes(bytes, name);
    await reader.json('stage', nginx.put(name, content), '--class', 'transient');
    const { home, holders } = await reader.json('has', name);
    await nginx.settled();
    const before = nginx.bytesSent();
    return {
      content,
      home: donors.find(({ peerId }) => peerId === home),
      other: donors.find(({ peerId }) => peerId !== home),
      heldBy: ({ peerId }) => holders.find((holder) => holder.peerId === peerId).bytes,
      drawn: () => nginx.settled().then(() => nginx.bytesSent() - before),
    };
  }

  test.each(['home', 'other'])('patches only what was lost when the %s is killed before a read', async (which) => {
    const dataset = await staged(`before-${which}`, 16 * MiB);
    await dataset[which].kill();

    const read = await reader.get(`before-${which}`);
    expect(sha256(read.content)).toBe(sha256(dataset.content));
    expect(read.from).toEqual({ local: 0, ring: 12 * MiB, archive: dataset.heldBy(dataset[which]) });
    expect(await dataset.drawn()).toBeLessThanOrEqual(1.1 * dataset.heldBy(dataset[which]));
    expect((await reader.json('has', `before-${which}`)).state).toBe('full');
  });

  test('patches two holes with each request where the archive is slow to answer', async () => {
    const content = seededBytes(24 * MiB, 'far');
    const [serve, mibDrawn] = [fileRoute(content), []];
    const far = await startMock((request, response) => {
      const isProbe = request.method === 'HEAD' || request.headers.range === 'bytes=0-0';
      if (isProbe) serve(request, response);
      else setTimeout(() => mibDrawn.push(serve(request, response) / MiB), 3000);
    });
    // Each donor fetches a quarter, and so learns what a request costs.
    await reader.json('stage', far.url('far'), '--class', 'transient');
    expect(mibDrawn.splice(0)).toEqual([6, 6, 6, 6]);
    await donors[0].kill();

    const read = await reader.get('far');
    expect([sha256(read.content), read.from.archive]).toEqual([sha256(content), 6 * MiB]);
    expect(mibDrawn).toEqual([5, 5, 5]);
  });

  test.each(['home', 'other'])('goes on when the %s is killed during a read', async (which) => {
    const dataset = await staged(`during-${which}`, 64 * MiB);
    const parts = [];
    // The read cannot run far ahead of us, so most of it is still to come.
    for await (const part of await reader.client.content({ ref: `during-${which}` })) {
      if (parts.push(part) === 1) await dataset[which].kill();
    }
    expect(sha256(Buffer.concat(parts))).toBe(sha256(dataset.content));
    expect(await dataset.drawn()).toBeGreaterThan(0);
    expect(await dataset.drawn()).toBeLessThanOrEqual(1.1 * dataset.heldBy(dataset[which]));
  });

  test('finishes a cold read whose home is killed half way', async () => {
    const content = seededBytes(16 * MiB, 'cold');
    await reader.json('stage', nginx.put('slow/cold', content), '--lazy', '--class', 'transient');
    const { home } = await reader.call('has', { ref: 'cold' });
    const read = reader.get('cold');
    await until(async () => (await reader.call('has', { ref: 'cold' })).state !== 'absent');
    await donors.find(({ peerId }) => peerId === home).kill();
    expect(sha256((await read).content)).toBe(sha256(content));
  });

  test('finishes a stage when a donor that has part of it is killed', async () => {
    const content = seededBytes(24 * MiB, 'staging');
    await reader.json('stage', nginx.put('slow/staging', content), '--lazy', '--class', 'transient');
    const staging = reader.cli('stage', 'staging');
    const { peerId } = await until(async () => {
      const { home, holders } = await reader.call('has', { ref: 'staging' });
      return holders.find((holder) => holder.peerId !== home);
    });
    await donors.find((donor) => donor.peerId === peerId).kill();
    expect(await staging).toMatchObject({ status: 0 });
    const read = await reader.get('staging');
    expect([sha256(read.content), read.from.archive]).toEqual([sha256(content), 0]);
  });

  test('never delivers a flipped byte, and replaces it', async () => {
    const dataset = await staged('rotten', 8 * MiB);
    const { id } = await reader.json('info', 'rotten');
    const path = dataset.other.chunkFiles().find((file) => file.includes(id));
    const rotten = readFileSync(path);
    rotten[1000] ^= 1;
    writeFileSync(path, rotten);

    expect(sha256((await reader.get('rotten')).content)).toBe(sha256(dataset.content));
    expect(await dataset.drawn()).toBe(MiB);
    const again = await reader.get('rotten');
    expect(sha256(again.content)).toBe(sha256(dataset.content));
    expect(again.from.archive).toBe(0);
  });

  test('resumes a read whose agent was killed', async () => {
    const content = seededBytes(24 * MiB, 'resumed');
    const url = nginx.put('slow/resumed', content);
    const output = join(reader.folder, 'resumed', 'out.bin');
    const [program, ...args] = reader.command('get', url, '-o', output);
    const ended = once(spawn(program, args, { env: reader.env, stdio: 'ignore' }), 'exit');
    const written = () => {
      const folder = join(output, '..');
      return statSync(folder, { throwIfNoEntry: false })
        ? readdirSync(folder).map((name) => [name, statSync(join(folder, name)).size])
        : [];
    };
    await until(() => written()[0]?.[1] >= 2 * MiB);
    await reader.kill();
    expect((await ended)[0]).toBe(1);
    expect(written()).toEqual([[expect.stringMatching(/^\.out\.bin\..*larder-partial$/), expect.any(Number)]]);

    await reader.start();
    const { from } = await reader.json('get', url, '-o', output);
    expect(from.local).toBeGreaterThanOrEqual(2 * MiB);
    expect(sha256(readFileSync(output))).toBe(sha256(content));
    expect(written()).toEqual([['out.bin', content.length]]);
  });
});
