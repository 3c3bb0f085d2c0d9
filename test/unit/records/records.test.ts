import { generateKeyPair } from '@libp2p/crypto/keys';
import * as fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { change, RecordLog } from '../../../p2p/log/record-log.ts';
import { Signer } from '../../../p2p/log/signing.ts';
import { machine } from '../../support/machine.ts';

const NOTE = { name: 'note', schema: z.number() };
const anyone = () => true;
const signers = await Promise.all([0, 1, 2].map(async () => new Signer(await generateKeyPair('Ed25519'))));
const logOf = (signer) => new RecordLog(machine, ':memory:', () => signer);

test('operations merge to the same records in any order', () => {
  const step = fc.record({
    author: fc.nat(2),
    key: fc.constantFrom('a', 'b'),
    value: fc.option(fc.nat()),
    place: fc.nat(),
  });
  const property = fc.property(fc.array(step, { maxLength: 15 }), (steps) => {
    const logs = signers.map(logOf);
    const written = steps.map(({ author, key, value, place }) => ({
      place,
      operations: logs[author].write(change(NOTE, key, value)),
    }));
    for (const [at, log] of logs.entries()) {
      const shuffled = written
        .toSorted((a, b) => ((a.place >> at) % 7) - ((b.place >> at) % 7))
        .flatMap(({ operations }) => operations);
      // An operation that comes before its predecessor is left for a later round.
      while (!log.merge(shuffled, anyone));
    }
    for (const log of logs) expect([log.digest(), log.list(NOTE)]).toEqual([logs[0].digest(), logs[0].list(NOTE)]);
  });
  fc.assert(property, { seed: 3, numRuns: 30 });
});

test('an altered operation, and one from a stranger, are left out', () => {
  const [author, other] = signers.map(logOf);
  const [operation] = author.write(change(NOTE, 'a', 1));
  expect(other.merge([{ ...operation, value: '2' }], anyone)).toBe(false);
  expect(other.merge([operation], () => false)).toBe(false);
  expect(other.get(NOTE, 'a')).toBeUndefined();
  expect(other.merge([operation], anyone)).toBe(true);
  expect(other.get(NOTE, 'a')).toBe(1);
});

test('a log takes back only its own skipped operations, and keeps its place', () => {
  const [original, other] = signers.map(logOf);
  const [first, skipped] = original.write(change(NOTE, 'a', 1), change(NOTE, 'b', 2));
  const restored = logOf(signers[0]);
  restored.merge([first], anyone);
  vi.spyOn(Date, 'now').mockReturnValueOnce(skipped.clock + 1000);
  const later = restored.write(change(NOTE, 'c', 3));
  other.merge([first, ...later], anyone);
  const digest = restored.digest();

  restored.fork.reclaim([{ ...skipped, value: '9' }], () => false);
  expect(restored.get(NOTE, 'b')).toBeUndefined();
  for (const log of [restored, other]) log.fork.reclaim([first, skipped, skipped], () => false);
  expect([restored.get(NOTE, 'b'), other.get(NOTE, 'b'), restored.digest()]).toEqual([2, undefined, digest]);
});

test('what a restored log wrote at a clock that was taken is signed anew, and only once', () => {
  const [original, restored] = [signers[0], signers[0]].map(logOf);
  const now = vi.spyOn(Date, 'now').mockReturnValue(1000);
  const [lost] = original.write(change(NOTE, 'a', 1));
  const [stranded] = restored.write(change(NOTE, 'b', 2));
  now.mockRestore();
  expect(stranded.clock).toBe(lost.clock);

  restored.fork.reclaim([lost], () => false);
  const mended = restored.operationsAfter(lost.author, 0, 9);
  expect(original.merge(mended, anyone)).toBe(true);
  for (const log of [original, restored]) expect([log.get(NOTE, 'a'), log.get(NOTE, 'b')]).toEqual([1, 2]);
  // A member that was with it at the time still has the first signing.
  restored.fork.reclaim([stranded], () => false);
  expect(restored.operationsAfter(lost.author, 0, 9)).toEqual(mended);
});

test('signing anew repeats nothing about other keys, so what others have written since stands', () => {
  const [original, restored, other] = [signers[0], signers[0], signers[1]].map(logOf);
  const now = vi.spyOn(Date, 'now').mockReturnValue(1000);
  const lost = original.write(change(NOTE, 'a', 1));
  const since = restored.write(change(NOTE, 'b', 1), change(NOTE, 'b', 2), change(NOTE, 'c', 1));
  other.merge(since, anyone);
  restored.merge(other.write(change(NOTE, 'c', 2)), anyone);
  now.mockRestore();
  restored.fork.reclaim(lost, () => false);
  expect([...'abc'].map((key) => restored.get(NOTE, key))).toEqual([1, 2, 2]);
});

test('what came back from one member is kept, though another has passed it over', () => {
  const [first, second, restored] = [signers[0], signers[0], signers[0]].map(logOf);
  const now = vi.spyOn(Date, 'now').mockReturnValue(1000);
  const lost = first.write(change(NOTE, 'a', 1));
  now.mockReturnValue(2000);
  const returned = second.write(change(NOTE, 'b', 2));
  now.mockRestore();
  restored.merge(returned, anyone);
  restored.fork.reclaim(lost, (clock) => clock === returned[0].clock);
  expect(restored.operationsAfter(restored.author, 0, 9).map(({ key }) => key)).toEqual(['a', 'b']);
});

test('a change that a listener makes is heard after the one that led to it', () => {
  const log = logOf(signers[0]);
  const heard = [];
  log.events.once('changed', () => log.write(change(NOTE, 'key', 2)));
  log.events.on('changed', ([{ value }]) => heard.push(value));
  log.write(change(NOTE, 'key', 1));
  expect(heard).toEqual(['1', '2']);
});
