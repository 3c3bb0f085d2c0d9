// Random 64 KiB reads of a warm 1 GiB file, through the gateway and from nginx over TLS, each on one kept connection.
import { once } from 'node:events';
import { openSync, readFileSync, readSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { startRing } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { makeFile } from './harness/inputs.ts';
import { largestPeak } from './harness/larder.ts';
import { runtimes, scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { levelTheField } from './harness/race.ts';
import { printTable, target } from './harness/report.ts';

const READ_BYTES = 64 * 1024;
const READS = 2000;
const READS_IN_TURN = 100;

async function get(url, options, take) {
  const [response] = await once((url.startsWith('https') ? https : http).get(url, options), 'response');
  await once(response.on('data', take), 'end');
}

/** The contenders take turns, so that a change in the machine's load falls on all alike. */
async function randomReads(input, contenders, offsets) {
  const [file, expected] = [openSync(input.path), Buffer.alloc(READ_BYTES)];
  const times = contenders.map(() => []);
  for (let first = 0; first < offsets.length; first += READS_IN_TURN) {
    for (const [at, { url, agent }] of contenders.entries()) {
      for (const offset of offsets.slice(first, first + READS_IN_TURN)) {
        const [parts, began] = [[], performance.now()];
        await get(url, { agent, headers: { range: `bytes=${offset}-${offset + READ_BYTES - 1}` } }, (part) =>
          parts.push(part),
        );
        times[at].push(performance.now() - began);
        readSync(file, expected, 0, READ_BYTES, offset);
        if (!Buffer.concat(parts).equals(expected)) throw new Error(`${url} gave wrong bytes at ${offset}`);
      }
    }
  }
  return times.map((each) => each.sort((a, b) => a - b));
}

function randomOffsets(bytes, seed) {
  const random = seededBytes(6 * READS, seed);
  return Array.from({ length: READS }, (_, at) => random.readUIntLE(6 * at, 6) % (bytes - READ_BYTES));
}

await piece(async (defer) => {
  const nginx = await startNginx(defer, { tls: true, config: 'access_log off;' });
  const input = makeFile(nginx.root, 'file', scaled(1024) * MiB);
  const tls = new https.Agent({ keepAlive: true, ca: readFileSync(nginx.caFile) });
  for (const { name: runtime, options } of runtimes()) {
    await piece(async (defer) => {
      const env = { ...options.env, NODE_EXTRA_CA_CERTS: nginx.caFile };
      const [donor, client] = await startRing(defer, [{ donate: '4GB' }, { donate: 0 }], { ...options, env });
      await donor.json('stage', nginx.url(input.name), '--name', 'input');
      // nginx's file is in the page cache, and a donor writes past that.
      levelTheField(0, donor.folder, donor.storeDir);
      const through = async (name, member) => {
        const { url } = await member.json('url', 'input');
        return { name, url, agent: new http.Agent({ keepAlive: true }) };
      };
      const contenders = [
        { name: 'nginx, TLS', url: nginx.url(input.name), agent: tls },
        await through("Gateway, from this member's disk", donor),
        await through('Gateway, from a donor, keeping no copy', client),
      ];
      const first = await randomReads(input, contenders, randomOffsets(input.bytes, 1));
      const later = await randomReads(input, contenders, randomOffsets(input.bytes, 2));
      const rows = [];
      for (const [at, { name, url, agent }] of contenders.entries()) {
        const medianOf = (times, of = at) => times[of][READS / 2];
        let [bytes, began] = [0, performance.now()];
        await get(url, { agent }, (part) => (bytes += part.length));
        if (bytes !== input.bytes) throw new Error(`${url} gave ${bytes} bytes`);
        const ratio = medianOf(later) / medianOf(later, 0);
        rows.push([
          name,
          medianOf(first) / medianOf(first, 0),
          medianOf(later),
          ratio,
          later[at][0.99 * READS],
          bytes / 1000 / (performance.now() - began),
        ]);
        if (at > 0) target(`${name}: median 64 KiB read over nginx's`, { atMost: 5 }, runtime, ratio);
      }
      printTable(
        runtime,
        ['', `First ${READS}: ratio`, 'Next: median ms', 'Ratio', '99th percentile ms', 'Whole file, MB/s'],
        rows,
      );
      target('Peak RSS behind the gateway, MB', { atMost: 300 }, runtime, largestPeak([donor, client]));
    });
  }
});
