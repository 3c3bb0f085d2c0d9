// Warm reads from eight donors on 100 Mbit links to a reader on 1 Gbit, and the same with one donor slowed tenfold.
import { lacksNamespaces } from '../support/namespaces.ts';
import { MiB } from '../support/scratch.ts';
import { makeFile } from './harness/inputs.ts';
import { makeLab } from './harness/lan.ts';
import { getting } from './harness/larder.ts';
import { runtimes, scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { race } from './harness/race.ts';
import { target } from './harness/report.ts';

const DONORS = 8;
const LINK_MBIT = 100;

async function measure(defer, runtime) {
  const { archive, readerHost, donorHosts, startMembers } = await makeLab(defer, DONORS);
  const input = makeFile(archive.root, 'file', scaled(1024) * MiB);
  const { reader, donors } = await startMembers(defer, runtime);
  await donors[0].json('stage', archive.url(input.name), '--name', 'input', '--class', 'important');
  await archive.stop();
  readerHost.shape('1gbit');
  for (const host of donorHosts) host.shape(`${LINK_MBIT}mbit`);
  const { name } = runtime;
  const slowed = {
    ...getting(`${name}, one donor slowed`, reader, donors, 'input'),
    before: () => donorHosts[0].shape(`${LINK_MBIT / 10}mbit`),
    after: () => donorHosts[0].shape(`${LINK_MBIT}mbit`),
  };
  const title = `Warm ${input.bytes / MiB} MiB from ${DONORS} donors`;
  const results = await race(defer, title, input, [getting(name, reader, donors, 'input'), slowed]);
  const { megabytesPerSecond, seconds } = results[name];
  const share = (8 * megabytesPerSecond) / (DONORS * LINK_MBIT);
  target("Eight donors: share of the links' sum", { atLeast: 0.9 }, name, share);
  target('One of eight slowed: time over none slowed', { atMost: 1.25 }, name, results[slowed.name].seconds / seconds);
}

// One ring at a time. A dataset that is read this often gets a spare copy, which would take another ring's links.
for (const runtime of lacksNamespaces() ? [] : runtimes()) await piece((defer) => measure(defer, runtime));
