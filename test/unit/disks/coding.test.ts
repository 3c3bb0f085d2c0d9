import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { createPrefetcher } from '../../../app/services/disks/cache/prefetchers.ts';
import { Coders, fragmentRuns } from '../../../app/services/disks/coding/coder.ts';
import { planDecoding } from '../../../app/services/disks/coding/elimination.ts';
import { PIECES, secretRandom } from '../../../app/services/disks/coding/soliton.ts';
import { chanceOfAtMost, lossesSurvived, rowsToSurvive } from '../../../app/services/disks/coding/tolerance.ts';
import { DiskKeys } from '../../../app/services/disks/keys.ts';
import { newRecoveryKey, secretOf } from '../../../app/services/disks/recovery-key.ts';
import { Codes } from '../../../app/services/disks/volume/codes.ts';
import { machine } from '../../support/machine.ts';
import { seededBytes } from '../../support/scratch.ts';

test('whichever tolerated donors are lost, the rest decode', async () => {
  const fragmentBytes = 48;
  const coder = await new Coders().for(fragmentBytes);
  const shape = fc.record({ seed: fc.nat(), tolerance: fc.nat(3), spare: fc.integer({ min: 1, max: 5 }) });
  for (const { seed, tolerance, spare } of await fc.sample(shape, { seed: 41, numRuns: 25 })) {
    const random = secretRandom(seededBytes(32, seed));
    const holdings = rowsToSurvive(new Array(tolerance + spare).fill([]), tolerance, random);
    expect(lossesSurvived(holdings)).toBe(tolerance);

    const sector = seededBytes(PIECES * fragmentBytes, seed);
    coder.pieces.set(sector);
    const survivors = holdings.map((rows) => [random(), rows]).sort(([a], [b]) => a - b);
    const rows = survivors.slice(tolerance).flatMap(([, held]) => held);
    const fragments = Buffer.concat(rows.map((row) => Buffer.from(coder.encoder([row])())));
    const decode = coder.decoder(planDecoding(rows));
    expect(sector.equals(decode(fragmentRuns(fragments, 0, rows.length, fragmentBytes))(0))).toBe(true);
  }
});

test('six donors that bear two losses get a quarter of the rows each, and not one more', () => {
  for (let seed = 0; seed < 12; seed++) {
    const holdings = new Codes({ bytes: (count) => seededBytes(count, seed) }).for(6, 2).map((shares) => shares.flat());
    expect(holdings.map((rows) => rows.length)).toEqual(new Array(6).fill(PIECES / 4));
    expect(lossesSurvived(holdings)).toBe(2);
  }
});

test('rows without full rank give no plan', () => {
  const allButOne = Array.from({ length: PIECES - 1 }, (_, piece) => 1 << piece);
  expect(planDecoding([...allButOne, 0b11, 0b110])).toBeUndefined();
});

test('availability is the binomial tail when donors are alike', () => {
  const exactly = (away, ways) => ways * 0.1 ** away * 0.9 ** (6 - away);
  expect(chanceOfAtMost(2, new Array(6).fill(0.9))).toBeCloseTo(exactly(0, 1) + exactly(1, 6) + exactly(2, 15), 12);
});

test('a sealed sector opens only at its own position and generation', () => {
  const keys = new DiskKeys(seededBytes(22));
  const [segment, slot, plain] = [{ generation: 7, salt: 'aa' }, { index: 3, sector: 90 }, seededBytes(64)];
  const sealed = Buffer.alloc(80);
  keys.forSegment(segment).sealInto(sealed, slot, plain);
  expect(keys.forSegment(segment).open(slot, sealed)).toEqual(plain);
  expect(keys.forSegment(segment).open({ ...slot, sector: 91 }, sealed)).toBeUndefined();
  expect(keys.forSegment(segment).open({ ...slot, index: 4 }, sealed)).toBeUndefined();
  expect(keys.forSegment({ ...segment, generation: 8 }).open(slot, sealed)).toBeUndefined();
  expect(new DiskKeys(seededBytes(22, 2)).forSegment(segment).open(slot, sealed)).toBeUndefined();
});

test('a recovery key survives retyping, and a slip in it is named', () => {
  const key = newRecoveryKey(machine.random);
  const retyped = key.toLowerCase().replaceAll('0', 'o').replaceAll('1', 'l').replaceAll('-', ' – ');
  expect(secretOf(`\ufeff${retyped}\r\n`)).toEqual(secretOf(key));
  expect(() => secretOf(key.slice(0, -1) + (key.endsWith('A') ? 'B' : 'A'))).toThrow('typing mistake');
  expect(() => secretOf(key.slice(0, -6))).toThrow('not a recovery key');
});

test.for([
  ['sync', 15],
  ['async', 2],
  ['sarc', 2],
])('%s prefetching misses %i of 100 tracks read in order, within its capacity', ([kind, expectedMisses]) => {
  const prefetcher = createPrefetcher(kind, 32);
  const raised = new Set();
  let misses = 0;
  for (let track = 0; track < 100; track++) {
    if (!raised.has(track)) misses++;
    const { raise, lower } = prefetcher.access(track);
    for (const each of raise) raised.add(each);
    for (const each of lower) raised.delete(each);
    expect(raised.size).toBeLessThanOrEqual(32);
  }
  expect(misses).toBe(expectedMisses);
});
