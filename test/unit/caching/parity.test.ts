import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadReedSolomon } from '../../../app/ring/parity/reed-solomon.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

const code = await loadReedSolomon();

function recoverWithout(data, parity, lost) {
  const left = [...data, ...parity].map((shard, index) => (lost.includes(index) ? undefined : shard));
  const lengths = data.map((shard) => shard.length);
  return code.recover({ data: left.slice(0, data.length), parity: left.slice(data.length), lengths });
}

test('any k shards give the data, whatever their lengths', () => {
  const stripes = fc
    .tuple(fc.array(fc.integer({ min: 0, max: 40_000 }), { minLength: 1, maxLength: 12 }), fc.nat(5))
    .chain(([lengths, parityCount]) =>
      fc.tuple(
        fc.constant(lengths),
        fc.constant(parityCount),
        fc.uniqueArray(fc.nat(lengths.length + parityCount - 1), { maxLength: parityCount }),
      ),
    );
  fc.assert(
    fc.property(stripes, ([lengths, parityCount, lost]) => {
      const data = lengths.map((length, index) => seededBytes(length, index));
      expect(recoverWithout(data, code.encode(data, parityCount), lost).map(sha256)).toEqual(data.map(sha256));
    }),
    { seed: 4, numRuns: 200 },
  );
});

test('every pair of losses from a stripe of whole chunks is recovered', () => {
  const data = [MiB, MiB, MiB, 77].map((length, index) => seededBytes(length, index));
  const parity = code.encode(data, 2);
  for (let first = 0; first < 6; first++) {
    for (let second = 0; second < first; second++) {
      expect(recoverWithout(data, parity, [first, second]).map(sha256)).toEqual(data.map(sha256));
    }
  }
});

test('stored parity is the stated Cauchy code, by long multiplication', () => {
  const times = (a, b) => (b === 0 ? 0 : (b & 1 ? a : 0) ^ times(a & 0x80 ? (a << 1) ^ 0x11d : a << 1, b >> 1));
  const over = (a, b) => [...Array(256).keys()].find((quotient) => times(quotient, b) === a);
  const data = [100, 65, 3].map((length, index) => seededBytes(length, index));
  for (const [row, parity] of code.encode(data, 3).entries()) {
    const sumAt = (at) =>
      data.reduce((sum, shard, column) => sum ^ times(shard[at] ?? 0, over(128 ^ column, (128 + row) ^ column)), 0);
    expect([...parity]).toEqual(Array.from({ length: 100 }, (_, at) => sumAt(at)));
  }
});

test('too many losses or a cut shard give an error and no bytes', () => {
  const data = [seededBytes(500, 1), seededBytes(500, 2)];
  const [parity] = code.encode(data, 1);
  expect(() => recoverWithout(data, [parity], [0, 1])).toThrow(/lost 2 chunks/);
  expect(() => recoverWithout(data, [parity.subarray(1)], [0])).toThrow(/length/);
});
