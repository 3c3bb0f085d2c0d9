import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inWindowWords } from '../../../app/base/window-advice.ts';
import { projectRoot } from '../../support/tools.ts';

const ADVICE = /"larder [a-z]|[ `]--[a-z]|'--[a-z]+ /;

const NOT_FOR_THE_WINDOW =
  /^app\/(clients|launcher|simulator|services\/gateway)\/|\/(window-advice|unattended|client-file|routes\/gateway|agent\/lock)\.ts$/;

/** The window has no control for these, or never makes the request that leads to them. */
const LEFT_ALONE = [
  /--listen|--trust-host|--anonymous|--overwrite|--lazy/,
  /"larder (sources command|disk rm --forget|share NAME)/,
  // These flags end up inside a "larder login", which is reworded whole.
  /loginNeeded\(host/,
  /Keep it with "larder get"|That is this machine/,
];

test('every advice for the command line that can reach the window is reworded', () => {
  const lines = globSync('{app,p2p}/**/*.ts', { cwd: projectRoot })
    .filter((file) => !NOT_FOR_THE_WINDOW.test(file.replaceAll('\\', '/')))
    .flatMap((file) => readFileSync(join(projectRoot, file), 'utf8').split('\n'))
    .filter((line) => ADVICE.test(line) && !/^\s*(\/\/|\/?\*)|--\w+\./.test(line))
    .map((line) => inWindowWords(line.trim().replaceAll(/\$\{[^}]*\}/g, 'X')));
  expect(lines.length).toBeGreaterThan(50);
  expect(lines.filter((line) => ADVICE.test(line) && !LEFT_ALONE.some((kept) => kept.test(line)))).toEqual([]);
});

test('keeps the host of a login, names that look like flags, and advice that has no control', () => {
  expect(inWindowWords('Save a token with "larder login ftp://a.test --user NAME", then try again.')).toBe(
    'Save a token for ftp://a.test under Archives → Logins, then try again.',
  );
  const untouched = [
    'No dataset is named "run --list". Did you mean "larder ls"?',
    'This member does not use its gsiftp: command at a.test for others. Its owner can allow it with "larder sources offer".',
  ];
  expect(untouched.map(inWindowWords)).toEqual(untouched);
});
