import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { inAscii } from '../../app/launcher/build/slimming.ts';

test('code means the same in ASCII', () => {
  const code = inAscii(`'“a–b” 😀'.replace(/[“”]|😀/gu, '').split(/[–-]/).join('é')`);
  expect(code).toMatch(/^[ -~]+$/);
  expect(runInNewContext(code)).toBe('aéb ');
});
