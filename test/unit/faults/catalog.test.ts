import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { generateKeyPair } from '@libp2p/crypto/keys';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Catalog } from '../../../app/catalog/catalog.ts';
import { idOf } from '../../../app/catalog/ids.ts';
import { DATASET, NAME, VERSION } from '../../../app/catalog/records.ts';
import { CodedError } from '../../../p2p/errors.ts';
import { change, RecordLog } from '../../../p2p/log/record-log.ts';
import { Signer } from '../../../p2p/log/signing.ts';
import { until } from '../../support/agents.ts';
import { machine } from '../../support/machine.ts';
import { scratchFolder } from '../../support/scratch.ts';

test('a name that came while the index could not be written is listed once it can', async () => {
  const [folder, signer, id] = [scratchFolder(onTestFinished), new Signer(await generateKeyPair('Ed25519')), idOf()];
  const [records, own] = ['records.db', 'private.db'].map(
    (name) => new RecordLog(machine, join(folder, name), () => signer),
  );
  const catalog = new Catalog(machine, folder, { records, members: { events: new EventEmitter(), goneAt() {} } }, own);
  onTestFinished(() => [records, own, catalog.index].forEach((each) => void each.close()));
  vi.spyOn(catalog.index, 'update').mockImplementationOnce(() => {
    throw new CodedError('disk', 'The disk is full.');
  });
  records.write(
    change(DATASET, id, { source: 'https://archive.test/tas' }),
    change(VERSION, `${id}/${id}`, { bytes: 1, files: 1, isTree: false, createdAt: 1, verified: true }),
    change(NAME, `tas/${id}`, true),
  );
  expect(catalog.index.namesOf(id)).toEqual([]);
  expect(await until(() => catalog.index.namesOf(id)[0])).toBe('tas');
});
