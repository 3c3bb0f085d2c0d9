import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startRing } from '../../support/agents.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

const FILES = { 'big.bin': seededBytes(3 * MiB + 7), 'docs/a.txt': 'first', 'docs/b.txt': 'second' };

test('every reader reads leased files with the ring and the archive gone', async () => {
  const archive = await startNginx(onTestFinished, { config: 'autoindex on;' });
  for (const [path, bytes] of Object.entries(FILES)) archive.put(`era5/${path}`, bytes);
  const [donor, laptop] = await startRing(onTestFinished, 2);
  // Staged while the laptop gives nothing, so that it holds no chunk.
  await laptop.donate(0);
  await donor.json('stage', archive.url('era5/'), '--name', 'era5');
  const lock = join(donor.folder, 'era5.lock');
  await donor.json('lock', 'era5', '-o', lock);
  await laptop.donate('100MB');
  const { path } = await laptop.json('path', 'era5');
  await Promise.all([laptop.kill(), donor.kill(), archive.stop()]);
  expect(laptop.chunkFiles()).toEqual([]);
  await laptop.start();

  const whole = await laptop.get('era5');
  expect(whole.from).toEqual({ local: whole.bytes, ring: 0, archive: 0 });
  expect((await laptop.cli('cat', 'era5/docs/b.txt')).stdout).toBe('second');
  const { url } = await laptop.call('url', { ref: 'era5' });
  const served = async (name, headers) => Buffer.from(await (await fetch(url + name, { headers })).arrayBuffer());
  const texts = await Promise.all(['docs/a.txt', 'docs/b.txt'].map((name) => served(name)));
  expect([...texts, await served('docs/a.txt')].join()).toBe('first,second,first');
  expect(await served('big.bin', { range: `bytes=${MiB - 5}-${MiB + 4}` })).toEqual(
    FILES['big.bin'].subarray(MiB - 5, MiB + 5),
  );
  const [file, folder] = await Promise.all(['big.bin', 'docs/'].map((each) => laptop.get(archive.url(`era5/${each}`))));
  expect(sha256(file.content)).toBe(sha256(FILES['big.bin']));
  expect(readFileSync(join(folder.path, 'b.txt'), 'utf8')).toBe('second');

  await laptop.json('stage', '--list', lock, '--name', 'locked', '--lazy');
  expect((await laptop.get('locked')).from).toEqual(whole.from);

  chmodSync(join(path, 'docs/a.txt'), 0o644);
  writeFileSync(join(path, 'docs/a.txt'), 'FIRST');
  await archive.start();
  expect((await laptop.cli('cat', 'era5/docs/a.txt')).stdout).toBe('first');
}, 120_000);
