import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Donation } from '../../../app/store/donation.ts';
import { machine } from '../../support/machine.ts';
import { MiB, scratchFolder } from '../../support/scratch.ts';

test.each(['inner', '..inner'])('a donation cannot move into %s inside its own store', async (name) => {
  const donation = new Donation(machine, scratchFolder(onTestFinished), { values: { donatedBytes: MiB } }, {}, () => 0);
  const moving = donation.roomAfter({ bytes: MiB, dir: join(donation.folder, name) });
  await expect(moving).rejects.toThrow('is inside the store');
});
