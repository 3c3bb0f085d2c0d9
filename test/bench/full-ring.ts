// Four full donors, and an archive that limits each client address: reads that the ring does not keep whole.
import { linkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../support/agents.ts';
import { lacksNamespaces } from '../support/namespaces.ts';
import { MiB } from '../support/scratch.ts';
import { makeFile } from './harness/inputs.ts';
import { makeLab } from './harness/lan.ts';
import { getting } from './harness/larder.ts';
import { runtimes, scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { mustRun, race } from './harness/race.ts';
import { target } from './harness/report.ts';
import { CURL } from './rivals/nginx.ts';

const [LIMIT, DONORS] = ['40mbit', 4];
const DONATION_MIB = scaled(24);

async function measure(defer) {
  const { archive, archiveHost, readerHost, donorHosts, startMembers } = await makeLab(defer, DONORS);
  archiveHost.limitEachClient([readerHost, ...donorHosts], LIMIT);
  const working = makeFile(archive.root, 'working', DONORS * (DONATION_MIB - 1) * MiB);
  const quarter = makeFile(archive.root, 'quarter', DONATION_MIB * MiB);
  // It would fit, were the working set to go.
  const declined = makeFile(archive.root, 'declined', 0.75 * DONORS * DONATION_MIB * MiB);
  const oversized = makeFile(archive.root, 'oversized', 1.25 * DONORS * DONATION_MIB * MiB);
  const members = [];
  let copies = 0;
  for (const runtime of runtimes()) {
    const { reader, donors } = await startMembers(defer, runtime);
    await reader.json('upkeep', '--default-class', 'transient');
    for (const donor of donors) await donor.donate(`${DONATION_MIB}MiB`, '0');
    const read = async (agent, input) => {
      const { path } = await agent.json('get', archive.url(input.name), '-o', agent.newPath());
      input.check(path);
      rmSync(path);
    };
    // What has been read again is what the default policy declines a first read for.
    for (const agent of [reader, ...donors.slice(0, 2)]) await read(agent, working);
    const heatAt = async (donor) => (await donor.json('caching', working.name)).heat;
    for (const donor of donors) await until(async () => (await heatAt(donor)) > 2);

    await archive.settled();
    const sentBefore = archive.bytesSent();
    for (const agent of [reader, donors[0]]) await read(agent, quarter);
    await archive.settled();
    const drawn = (archive.bytesSent() - sentBefore) / quarter.bytes;
    target('A quarter of a full ring, read twice: bytes drawn over size', { atMost: 1.25 }, runtime.name, drawn);

    members.push({ name: runtime.name, reader, donors });
  }

  for (const [what, input] of Object.entries({ 'Declined by': declined, 'Oversized for': oversized })) {
    const larders = members.map(({ name, reader, donors }) => ({
      ...getting(name, reader, donors),
      before: () => linkSync(input.path, join(archive.root, `copy-${++copies}`)),
      copy: (output) => reader.json('get', archive.url(`copy-${copies}`), '-o', output),
      async after() {
        const { cachedBytes } = (await reader.cli('has', `copy-${copies}`, '--json')).json;
        if (cachedBytes > quarter.bytes) throw new Error(`The ring did not decline it, and has ${cachedBytes} bytes`);
      },
    }));
    const copy = (output) => mustRun([...readerHost.prefix, ...CURL, '--output', output, archive.url(input.name)]);
    const title = `${input.bytes / MiB} MiB through ${DONORS} full donors, archive limited to ${LIMIT} a host`;
    const results = await race(defer, title, input, [...larders, { name: 'curl', copy, rounds: 1 }]);
    for (const { name } of larders) {
      const ratio = results.curl.seconds / results[name].seconds;
      target(`${what} a full ring: speed over curl`, { atLeast: 3 }, name, ratio);
    }
  }
}

if (!lacksNamespaces()) await piece(measure);
