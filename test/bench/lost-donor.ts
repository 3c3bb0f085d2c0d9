// A read with one donor of eight lost against one with none lost, on shaped links: by parity, and by patching.
import { linkSync } from 'node:fs';
import { join } from 'node:path';
import { untilOnline } from '../support/agents.ts';
import { lacksNamespaces } from '../support/namespaces.ts';
import { MiB } from '../support/scratch.ts';
import { makeFile } from './harness/inputs.ts';
import { makeLab } from './harness/lan.ts';
import { getting } from './harness/larder.ts';
import { ROUNDS, runtimes, scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { race } from './harness/race.ts';
import { ratioTarget } from './harness/report.ts';

/** The archive's is for all its clients together. */
const [READER_LINK, ARCHIVE_LINK] = ['200mbit', '20mbit'];

async function measure(defer, runtime) {
  const { archive, archiveHost, readerHost, startMembers } = await makeLab(defer, 8);
  const { reader, donors } = await startMembers(defer, runtime);
  const input = makeFile(archive.root, 'file', 8 * scaled(14) * MiB);
  const stage = (name, datasetClass) => {
    linkSync(input.path, join(archive.root, name));
    return reader.json('stage', archive.url(name), '--name', name, '--class', datasetClass);
  };
  await stage('coded', 'standard');
  // A patch mends the dataset, so each round has its own.
  for (let round = 0; round < ROUNDS; round++) await stage(`plain-${round}`, 'transient');
  readerHost.shape(READER_LINK);
  archiveHost.shape(ARCHIVE_LINK);

  const reading = (name, refOf, isExpected) => {
    let round = 0;
    const copy = async (output) => {
      const { from } = await reader.json('get', refOf(round++), '-o', output);
      if (!isExpected(from.archive / input.bytes)) throw new Error(`${name} read ${JSON.stringify(from)}`);
    };
    return { ...getting(name, reader, donors), copy };
  };
  const isNone = (share) => share === 0;
  const title = `${runtime.name}, ${input.bytes / MiB} MiB on 8 donors`;
  const { whole } = await race(defer, title, input, [reading('whole', () => 'coded', isNone)]);
  const lost = donors.pop();
  await lost.stop();
  await untilOnline([reader, ...donors]);
  const { parity, patching } = await race(defer, `${title}, one lost`, input, [
    reading('parity', () => 'coded', isNone),
    reading(
      'patching',
      (round) => `plain-${round}`,
      (share) => share === 1 / 8,
    ),
  ]);
  const work = 'One donor of eight lost: time over none lost';
  ratioTarget(`${work}, by parity`, { atMost: 1.25 }, runtime.name, parity, whole);
  ratioTarget(`${work}, by patching`, { atMost: 2 }, runtime.name, patching, whole);
}

if (!lacksNamespaces()) for (const runtime of runtimes()) await piece((defer) => measure(defer, runtime));
