import { randomBytes } from 'node:crypto';
import { multiaddrConnectionPair } from '@libp2p/utils';
import { expect, test } from 'vitest';
import { ringProtector } from '../../../p2p/network/system/protector.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

const protector = ringProtector(randomBytes(32));

const connect = () => Promise.all(multiaddrConnectionPair({ delay: 0 }).map((end) => protector.protect(end)));

function carry([from, to], bytes) {
  const pieces = [];
  return new Promise((resolve) => {
    to.addEventListener('message', function collect({ data }) {
      pieces.push(data.subarray());
      const arrived = Buffer.concat(pieces);
      if (arrived.length < bytes.length) return;
      to.removeEventListener('message', collect);
      resolve(arrived);
    });
    from.send(bytes);
  });
}

/** Once their memory has grown, two ciphers that take turns grow it until it runs out. */
async function expectToKeepTalking(pairs) {
  const words = Array.from({ length: 300 }, (_, at) => `word ${at}`);
  const heard = [];
  for (const word of words) heard.push(...(await Promise.all(pairs.map((pair) => carry(pair, Buffer.from(word))))));
  expect(heard.map(String)).toEqual(words.flatMap((word) => pairs.map(() => word)));
}

test('connections work on after one has carried a large message', async () => {
  const pairs = await Promise.all([connect(), connect()]);
  const large = seededBytes(2 * MiB + 1, 'large');
  expect(sha256(await carry(pairs[0], large))).toBe(sha256(large));
  await expectToKeepTalking(pairs);
});

test('connections work on after thousands have come and gone', async () => {
  const pairs = await Promise.all([connect(), connect()]);
  for (let batch = 0; batch < 27; batch++) {
    const passing = await Promise.all(Array.from({ length: 100 }, connect));
    for (const end of passing.flat()) end.abort(new Error('Hung up'));
  }
  await expectToKeepTalking(pairs);
});
