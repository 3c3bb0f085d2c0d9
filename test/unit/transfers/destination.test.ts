import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { checkWritable } from '../../../app/base/room.ts';
import { Contents } from '../../../app/catalog/contents.ts';
import { Layout } from '../../../app/catalog/layout.ts';
import { Checksums } from '../../../app/reading/checksums.ts';
import { newVersion, pageAfter } from '../../../app/reading/opening/opened.ts';
import { Destination } from '../../../app/services/transfers/destination.ts';
import { Targets } from '../../../app/services/transfers/targets.ts';
import { machine } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes } from '../../support/scratch.ts';
import { hashesOf, hashesUnder } from '../../support/servers.ts';

/** Writes the first chunk of each file. */
async function begin(path, sizes) {
  const files = Object.entries(sizes).map(([path, size]) => ({ path, size, url: '', validator: 'v', ranged: true }));
  const layout = new Layout('0'.repeat(32), '1'.repeat(32), { isTree: true, files });
  const opened = await pageAfter(await newVersion(Contents.of(layout), 'tree'));
  const destination = new Destination(machine, opened, 'writer', undefined, () => {});
  await destination.prepare(path);
  const targets = new Targets(machine, opened, new Checksums(opened), destination);
  for (const file of layout.files) {
    await targets.write({ file, fileOffset: 0 }, seededBytes(Math.min(file.size, MiB)), false);
  }
  await targets.close();
  return destination;
}

test('names the folder that may not be written, on the way to a path that is not there yet', async () => {
  const folder = scratchFolder(onTestFinished);
  const path = join(folder, 'new', 'big');
  await checkWritable(machine.disk, path);
  // The tests may run as root, whom no mode keeps out.
  const access = () => Promise.reject(Object.assign(new Error('denied'), { code: 'EACCES' }));
  await expect(checkWritable({ ...machine.disk, access }, path)).rejects.toThrow(`${folder}: permission is denied`);
});

test('a new tree holds nothing that an interrupted read of another left behind', async () => {
  const path = join(scratchFolder(onTestFinished), 'out');
  await begin(path, { 'half/big': 2 * MiB, kept: 5, 'was-a-file': 5 });
  await (await begin(path, { kept: 3, 'was-a-file/now': 4 })).finish();
  expect(hashesUnder(path)).toEqual(hashesOf({ kept: seededBytes(3), 'was-a-file/now': seededBytes(4) }));
  expect(readdirSync(path)).not.toContain('half');
});
