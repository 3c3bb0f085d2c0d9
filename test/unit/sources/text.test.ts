import { expect, test } from 'vitest';
import { decodeText } from '../../../app/base/text.ts';

const SAVED = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\uFEFF${text}`),
  'UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'UTF-16 with no mark': (text) => Buffer.from(text, 'utf16le'),
  'Windows-1252': (text) => Buffer.from(text, 'latin1'),
};

test.each(Object.keys(SAVED))('one accent in %s is read, however short the text or late the accent', (how) => {
  for (const text of ['', 'é', 'Müller', '£5', `${'a.nc\n'.repeat(100_000)}año`]) {
    expect(decodeText(SAVED[how](text))).toBe(text);
  }
});

test('Windows-1252 is not taken for Latin-1', () => {
  expect(decodeText(Buffer.from([0x80, 0x92]))).toBe('€’');
});
