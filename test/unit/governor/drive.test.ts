import { mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { lookFor, markStore } from '../../../app/store/drive.ts';
import { disk, random } from '../../support/machine.ts';
import { scratchFolder } from '../../support/scratch.ts';

test('only a store whose marker is really gone counts as emptied, and so may be started afresh', async () => {
  const folder = join(scratchFolder(onTestFinished), 'store');
  const marker = join(folder, 'store.id');
  mkdirSync(folder);
  const mark = await markStore(disk, random, folder);
  expect(await lookFor(disk, folder, mark)).toBe('present');

  rmSync(marker);
  expect(await lookFor(disk, folder, mark)).toBe('emptied');
  // Reading it now fails, as on a drive that was pulled out.
  mkdirSync(marker);
  expect(await lookFor(disk, folder, mark)).toBe('replaced');

  renameSync(folder, `${folder}-away`);
  expect(await lookFor(disk, folder, mark)).toBe('absent');
  mkdirSync(folder);
  expect(await lookFor(disk, folder, mark)).toBe('replaced');
});
