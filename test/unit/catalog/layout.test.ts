import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { localNamer } from '../../../app/base/local-names.ts';
import { CHUNK_BYTES } from '../../../app/catalog/ids.ts';
import { Layout } from '../../../app/catalog/layout.ts';
import { packManifest, unpackManifest } from '../../../app/catalog/manifest.ts';
import { nameFrom, parseName, parseRef } from '../../../app/catalog/names.ts';

const file = (path, size) => ({ path, size, url: `http://archive.test/${path}`, validator: 'v', ranged: true });
const layoutOf = (files) => {
  const packed = packManifest({ isTree: true, files });
  return new Layout('d', packed.id, unpackManifest(packed));
};

test('every byte of every file lies in exactly one chunk, in order', () => {
  const size = fc.oneof(fc.nat(300), fc.nat(300_000), fc.nat(3 * CHUNK_BYTES), fc.constantFrom(0, CHUNK_BYTES));
  const property = fc.property(fc.array(size, { minLength: 1, maxLength: 60 }), (sizes) => {
    const layout = layoutOf(sizes.map((bytes, at) => file(`d${at % 3}/f${at}`, bytes)));
    const covered = new Map();
    for (let ordinal = 0; ordinal < layout.chunks; ordinal++) {
      let filled = 0;
      for (const piece of layout.pieces(ordinal)) {
        expect([piece.fileOffset, piece.chunkOffset]).toEqual([covered.get(piece.file) ?? 0, filled]);
        const [first, end] = layout.ordinalsOfFiles(layout.select(piece.file.path));
        expect(first <= ordinal && ordinal < end).toBe(true);
        covered.set(piece.file, piece.fileOffset + piece.bytes);
        filled += piece.bytes;
      }
      expect(filled).toBe(layout.chunk(ordinal).bytes);
      expect(filled).toBeLessThanOrEqual(CHUNK_BYTES);
    }
    expect(layout.files.map((each) => covered.get(each) ?? 0)).toEqual(layout.files.map((each) => each.size));
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('two versions share the packs around a file that was added', () => {
  const files = Array.from({ length: 3000 }, (_, at) => file(`f${at}`, 16_384));
  const before = new Set(layoutOf(files).blobs.map(({ id }) => id));
  const changed = layoutOf([...files, file('f1a', 16_384)]).blobs.filter(({ id }) => !before.has(id));
  expect(before.size).toBeGreaterThan(40);
  expect(changed.length).toBeLessThanOrEqual(4);
});

test('a folder selects what is under it, and not its namesakes', () => {
  const layout = layoutOf(['a.txt', 'a/1', 'a/b/2', 'a0', 'ab/3'].map((path) => file(path, 1)));
  expect(layout.files.slice(...layout.select('a')).map(({ path }) => path)).toEqual(['a/1', 'a/b/2']);
});

test.each(['../x', '/x', 'a//b', 'a/./b', 'a\\..\\b'])('a manifest refuses the path %s', (path) => {
  expect(() => layoutOf([file(path, 1)])).toThrow(/not allowed/);
});

test('a manifest that does not match its id is refused', () => {
  const [one, two] = [1, 2].map((size) => packManifest({ isTree: false, files: [file('a', size)] }));
  expect(() => unpackManifest({ id: one.id, packed: two.packed })).toThrow(/damaged/);
});

test('names and refs', () => {
  expect(parseName(' Me\u0301te\u0301o 2024 ')).toBe('Météo 2024');
  for (const bad of ['', '..', 'a/b', 'a@b', 'a\nb', 'a\ud83d', 'doi:10.1/x'])
    expect(() => parseName(bad)).toThrow(/cannot be a name/);
  expect(nameFrom('logo@2x.png')).toBe('logo-2x.png');
  expect(nameFrom(`a${'🌍'.repeat(100)}`)).toBe(`a${'🌍'.repeat(94)}-`);
  expect(parseRef('era5@AB12/./x@y//z/')).toEqual({ name: 'era5', version: 'ab12', path: 'x@y/z' });
});

test('names that Windows or macOS would refuse or merge get others', () => {
  const paths = ['CO2.csv', 'T08:09.nc', 'aux.txt', 'co2.csv'];
  expect(paths.map(localNamer('win32'))).toEqual(['CO2.csv', 'T08_09.nc', '_aux.txt', 'co2 (2).csv']);
  expect(paths.map(localNamer('darwin'))).toEqual(['CO2.csv', 'T08:09.nc', 'aux.txt', 'co2 (2).csv']);
  expect(paths.map(localNamer('linux'))).toEqual(paths);
});
