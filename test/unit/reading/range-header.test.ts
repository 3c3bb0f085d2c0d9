import { expect, test } from 'vitest';
import { parseRanges } from '../../../app/services/gateway/ranges.ts';

const times = (count, spec) => `bytes=${Array(count).fill(spec).join()}`;

test.each([
  ['Bytes = 0-1 ,, -3', '0,2,97,100'],
  ['bytes=5-9,0-6', '5,10,0,7'],
  ['bytes=100-,0-0', '0,1'],
  ['bytes=100-', ''],
  ['bytes=-0', ''],
])('"%s" asks for these bytes of 100: %s', (header, runs) => expect(parseRanges(header, 100).join()).toBe(runs));

test.each([undefined, 'bytes=', 'bytes=-', 'bytes=5-1', 'bytes=0-1,x', 'bytes=0 - 1', 'items=0-1'])(
  '"%s" gets the whole file',
  (header) => expect(parseRanges(header, 100)).toBeUndefined(),
);

test('over 256 ranges get the whole file, even when they lie outside it', () => {
  expect(parseRanges(times(256, '0-1'), 100)).toHaveLength(256);
  for (const spec of ['0-1', '500-']) expect(parseRanges(times(257, spec), 100)).toBeUndefined();
});
