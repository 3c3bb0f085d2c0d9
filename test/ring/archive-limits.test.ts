import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { CONNECTIONS_PER_ARCHIVE } from '../../app/ring/fetching/connection-cap.ts';
import { startRing } from '../support/agents.ts';

test('the whole ring keeps to one cap on connections to an archive', async () => {
  let [open, most] = [0, 0];
  const server = createServer(async ({ url, headers }, response) => {
    most = Math.max(most, ++open);
    await sleep(150);
    open--;
    const body = Buffer.from(url);
    const [start, end = body.length - 1] = headers.range.match(/\d+/g).map(Number);
    response
      .writeHead(206, { etag: '"1"', 'content-range': `bytes ${start}-${end}/${body.length}` })
      .end(body.subarray(start, end + 1));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const agents = await startRing(onTestFinished, 3);

  const reads = Array.from({ length: 30 }, async (_, at) => {
    const content = await agents[at % 3].client.content({ ref: `http://127.0.0.1:${server.address().port}/${at}.bin` });
    expect(Buffer.concat(await Array.fromAsync(content)).toString()).toBe(`/${at}.bin`);
  });
  await Promise.all(reads);
  expect(most).toBeGreaterThan(1);
  expect(most).toBeLessThanOrEqual(CONNECTIONS_PER_ARCHIVE);
});
