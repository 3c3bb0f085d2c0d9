import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { hashOf } from '../../../app/catalog/ids.ts';
import { ArchiveChunks } from '../../../app/ring/fetching/archive-chunks.ts';
import { clock } from '../../support/machine.ts';
import { MiB } from '../../support/scratch.ts';

const CHUNKS = 20;

/** Reads a file whose archive sends `sentChunks` at once, and then nothing. */
function fetchFrom(sentChunks, isForReader = true) {
  const archive = { drawnChunks: 0, signal: undefined };
  const blob = { firstFile: 0, ordinals: [0, CHUNKS] };
  const layout = { files: [{ url: 'http://a.test/file', size: CHUNKS * MiB, ranged: true }], blobAt: () => blob };
  async function* read(_file, _range, { signal }) {
    archive.signal = signal;
    while (archive.drawnChunks < sentChunks) yield Buffer.alloc(MiB, archive.drawnChunks++);
    if (sentChunks < CHUNKS) await new Promise(() => {});
  }
  const hashed = async (bytes) => ({ bytes, hash: hashOf(bytes) });
  const cap = { take: async () => ({ value: 1, release() {}, whenWanted() {} }) };
  const wanted = Array.from({ length: CHUNKS }, (_, ordinal) => ({ ordinal }));
  const route = { read, accessFor: () => ({}), signal: new AbortController().signal, isForReader };
  return { archive, chunks: new ArchiveChunks({ clock, hashed }, cap).fetch(layout, wanted, route) };
}

test.for([
  ['a reader', 1],
  ['the ring', 6],
])('the archive is read ahead of %s by at most %i chunks, which come in order', async ([whom, ahead]) => {
  const { archive, chunks } = fetchFrom(CHUNKS, whom === 'a reader');
  const marks = [];
  for await (const { bytes } of chunks) {
    marks.push(bytes.at(-1));
    await setImmediate();
    expect(archive.drawnChunks).toBeLessThanOrEqual(marks.length + ahead);
  }
  expect(marks).toEqual([...Array(CHUNKS).keys()]);
  expect(archive.signal.aborted).toBe(false);
});

test('a reader that stops hangs up, without waiting for the chunks that were to be checked ahead', async () => {
  const { archive, chunks } = fetchFrom(2, false);
  await chunks.next();
  await chunks.return();
  expect(archive.signal.aborted).toBe(true);
});
