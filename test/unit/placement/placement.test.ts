import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { rangeLength, taperedRangeLength } from '../../../app/ring/placement/ranges.ts';
import { costFactor, requirementsOf } from '../../../app/ring/placement/requirements.ts';
import { lossesSurvived, planStripe } from '../../../app/ring/placement/stripe-plan.ts';
import { stripe } from '../../../app/ring/placement/striping.ts';
import { availabilityFrom, observed } from '../../../app/ring/protection/reliability.ts';

const chunks = (count, copies = 1) => Array.from({ length: count }, (_, ordinal) => ({ ordinal, bytes: 1, copies }));
const room = (donor, freeBytes, evictableBytes = 0) => ({ donor, freeBytes, evictableBytes });
const shard = (holders, isParity = false) => ({ holders: [...holders], isParity });

test('striping goes round the donors, narrows as they fill, and evicts last', () => {
  const placed = stripe(chunks(9), [room('a', 1, 1), room('b', 3), room('c', 3)]).map((donors) => donors.join());
  expect(placed.slice(0, 7).toSorted().join('')).toBe('abbbccc');
  expect(placed.slice(7)).toEqual(['a', '']);
});

test('striping never overfills a donor or puts two copies on one', () => {
  const rooms = fc.array(fc.tuple(fc.nat(20), fc.nat(5)), { minLength: 1, maxLength: 14 });
  const property = fc.property(rooms, fc.nat(80), fc.integer({ min: 1, max: 3 }), (sizes, count, copies) => {
    const placed = stripe(
      chunks(count, copies),
      sizes.map(([free, evictable], at) => room(`d${at}`, free, evictable)),
    );
    for (const donors of placed) expect(new Set(donors).size).toBe(donors.length);
    for (const [at, [free, evictable]] of sizes.entries()) {
      expect(placed.flat().filter((donor) => donor === `d${at}`).length).toBeLessThanOrEqual(free + evictable);
    }
    const total = sizes.flat().reduce((a, b) => a + b);
    if (copies === 1) expect(placed.flat()).toHaveLength(Math.min(count, total));
  });
  fc.assert(property, { seed: 2 });
});

test('ranges are cut so that all fetchers finish together', () => {
  expect([rangeLength(300, 4), rangeLength(256, 4), rangeLength(3, 8)]).toEqual([38, 64, 2]);
  expect([taperedRangeLength(60, 2), taperedRangeLength(60, 1)]).toEqual([10, 60]);
});

test('a class asks for what the ring can give', () => {
  const ring = (count) => [[], [], [...'abcdefghijkl'].slice(0, count)];
  expect([3, 4, 5, 12].map((donors) => costFactor(requirementsOf({ class: 'standard' }, ring(donors))))).toEqual([
    1,
    4 / 3,
    1.25,
    1.125,
  ]);
  expect(requirementsOf({ class: 'critical' }, ring(2))).toMatchObject({
    copies: 2,
    shortfall: expect.stringContaining('needs 3'),
  });
  expect(requirementsOf({ class: 'transient', isAdded: true }, ring(5)).copies).toBe(2);
  expect(requirementsOf({ class: 'critical' }, [['x'], ['y'], ['a', 'b']]).preferred).toEqual(['x', 'y', 'a']);
  expect(requirementsOf({ class: 'important' }, [[], ['x', 'y'], ['a']]).preferred).toEqual(['x', 'y']);
});

test('a stripe whose shards share a donor moves one, and then frees it', () => {
  const wanted = requirementsOf({ class: 'standard' }, [[...'abcd']]);
  const crowded = [shard('a'), shard('a'), shard('b'), shard('c', true)];
  expect(lossesSurvived(crowded)).toBe(0);
  expect(planStripe(crowded.map((shard) => ({ ...shard, requirements: wanted }))).map(({ copies }) => copies)).toEqual([
    0, 1, 0, 0,
  ]);

  const moved = [shard('a'), shard('ad'), shard('b'), shard('c', true)];
  expect(planStripe(moved.map((shard) => ({ ...shard, requirements: wanted }))).map(({ surplus }) => surplus)).toEqual([
    [],
    ['a'],
    [],
    [],
  ]);
  expect(lossesSurvived([shard('a'), shard('d'), shard('b'), shard('c', true)])).toBe(1);
  const twoCopies = ['b', 'c'].map((donor) => ({ holders: ['a', donor], isParity: false }));
  expect(lossesSurvived([...twoCopies, shard('d', true), shard('e', true)])).toBe(2);
});

test('a machine is reliable after days of uptime, and one that sleeps at night never is', () => {
  const HOUR = 3_600_000;
  const after = (days, hoursUp) =>
    availabilityFrom(
      Array.from({ length: days }).reduce((history) => observed(history, 24 * HOUR, hoursUp * HOUR), {
        upMs: 0,
        watchedMs: 0,
      }),
    );
  expect(after(1, 24)).toBeLessThan(0.9);
  expect(after(4, 24)).toBeGreaterThan(0.9);
  expect(after(60, 10)).toBeCloseTo(10 / 24, 1);
});
