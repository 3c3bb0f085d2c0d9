// Three agents and a slow archive, all on loopback: a cold read, a warm one and a patched one. Run: npm run demo
import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration, formatSize } from '../../app/base/sizes.ts';
import { deferrals, startRing } from '../support/agents.ts';
import { MiB, seededBytes, sha256 } from '../support/scratch.ts';

const BYTES_PER_SECOND = 4e6;
const STEP_BYTES = 200_000;
const content = seededBytes(48 * MiB);
const { defer, cleanUp } = deferrals();
let sentBytes = 0;

async function* slowly(bytes) {
  for (let start = 0; start < bytes.length; start += STEP_BYTES) {
    const part = bytes.subarray(start, start + STEP_BYTES);
    await sleep((1000 * part.length) / BYTES_PER_SECOND);
    sentBytes += part.length;
    yield part;
  }
}

async function startArchive() {
  const server = createServer(({ headers }, response) => {
    const [start, end = content.length - 1] = (headers.range ?? '0').match(/\d+/g).map(Number);
    response.writeHead(206, { etag: '"1"', 'content-range': `bytes ${start}-${end}/${content.length}` });
    pipeline(slowly(content.subarray(start, end + 1)), response).catch(() => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/climate.nc`;
}

async function show(title, agent, ...args) {
  console.log(`\n${title}\n  $ larder get ${args.join(' ')}`);
  const before = sentBytes;
  const read = await agent.get(...args);
  if (sha256(read.content) !== sha256(content)) throw new Error('The bytes are wrong');
  const places = Object.entries(read.from).map(([place, bytes]) => `${place} ${formatSize(bytes)}`);
  console.log(
    `  ${formatDuration(read.seconds)}; ${places.join(', ')}. The archive sent ${formatSize(sentBytes - before)}. SHA-256 is right.`,
  );
}

process.on('SIGINT', () => cleanUp().finally(() => process.exit(130)));
try {
  const url = await startArchive();
  console.log(
    `An archive holds ${formatSize(content.length)} and sends ${formatSize(BYTES_PER_SECOND)}/s on each connection:`,
  );
  console.log(
    `one download would take ${formatDuration(content.length / BYTES_PER_SECOND)}. Starting three agents, A, B and C.`,
  );
  // With no local caches, each read shows what the ring itself holds.
  const [a, b, c] = await startRing(defer, 3, { localShare: 0 });

  await show('Cold: A asks by URL, and each of the three fetches a third.', a, url, '--name', 'climate');
  await show("Warm: B asks by name, and reads from the others' disks.", b, 'climate');
  await c.kill();
  await show('Patched: C is killed. B asks again, and only what C held comes from the archive.', b, 'climate');
} finally {
  await cleanUp();
}
