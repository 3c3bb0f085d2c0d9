import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MetadataStore } from '../../../app/ring/metadata/metadata-store.ts';
import { machine } from '../../support/machine.ts';
import { scratchFolder } from '../../support/scratch.ts';

test.each([
  [0, [0]],
  [4, [2, 2, 0]],
  [5, [2, 2, 1]],
])('%i hashes come once each, in pages that end with a short one', (count, lengths) => {
  const known = new MetadataStore(machine, ':memory:');
  const entries = Array.from({ length: count }, (_, at) => [at < 3 ? 'a' : 'b', at % 3, 'f'.repeat(64)]);
  known.saveHashes('d', entries);
  const pages = [...known.hashPages('d', 2)];
  expect(pages.map(({ length }) => length)).toEqual(lengths);
  expect(pages.flat()).toEqual(entries);
});

test('no kept dataset is skipped when those before it are given up on the way', () => {
  const known = new MetadataStore(machine, ':memory:');
  for (const dataset of 'abcde') known.setReplicas(dataset, []);
  const seen = [];
  for (const page of known.keptPages(2)) {
    seen.push(page.join(''));
    for (const dataset of page) known.setReplicas(dataset, undefined);
  }
  expect(seen).toEqual(['ab', 'cd', 'e']);
});

test('hashes leave the journal once they have stopped coming, and not during a download', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const folder = scratchFolder(onTestFinished);
  const known = new MetadataStore(machine, join(folder, 'live.db'));
  const withoutJournal = () => {
    copyFileSync(join(folder, 'live.db'), join(folder, 'copy.db'));
    const copy = new MetadataStore(machine, join(folder, 'copy.db'));
    const { length } = copy.hashesIn('d', ['a', 0, 2048]);
    copy.close();
    return length;
  };
  for (let index = 0; index < 2048; index++) {
    known.saveHashes('d', [['a', index, 'f'.repeat(64)]]);
    vi.advanceTimersByTime(10);
  }
  expect(withoutJournal()).toBe(0);
  vi.advanceTimersByTime(5000);
  expect(withoutJournal()).toBe(2048);
  known.close();
});
