import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/scratch.ts';
import { projectRoot } from '../support/tools.ts';

const REACHES = [
  'export const at = Date.now();',
  'export const at = new Date();',
  'export const at = performance.now();',
  'export const at = globalThis.performance.now();',
  "export { readFileSync } from 'fs';",
  "import * as all from 'node:crypto'; export const key = all.randomBytes(1);",
  'export const timer = setTimeout(() => {}, 1);',
  'export const signal = AbortSignal.timeout(1);',
  "export { setTimeout } from 'node:timers/promises';",
  'export const chance = Math.random();',
  "export { randomBytes } from 'node:crypto';",
  "export { readFile } from 'node:fs/promises';",
  "export { DatabaseSync } from 'node:sqlite';",
  "export { connect } from 'node:net';",
  "export { request } from 'node:http';",
  "export const reply = fetch('/');",
  'export const { HOME } = process.env;',
  "export { systemClock } from '../base/system/clock.ts';",
  "export const loading = import('../base/system/clock.ts');",
];

/** The lines of `REACHES` that the linter refuses in a folder. */
function refusedIn(folder) {
  const root = scratchFolder(onTestFinished);
  for (const each of ['biome.json', '.biome', '.gitignore'])
    cpSync(join(projectRoot, each), join(root, each), { recursive: true });
  for (const [at, line] of REACHES.entries()) {
    const path = join(root, folder, `reach-${at}.ts`);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${line}\n`);
  }
  const biome = join(projectRoot, 'node_modules', '@biomejs', 'biome', 'bin', 'biome');
  const flags = ['--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(process.execPath, [biome, 'lint', ...flags], { cwd: root, encoding: 'utf8' });
  return REACHES.filter((_, at) => new RegExp(`^::error.*reach-${at}\\.ts`, 'm').test(stdout));
}

test.each(['app/ring', 'p2p/members'])('the linter keeps the real machine out of %s', (folder) => {
  expect(refusedIn(folder)).toEqual(REACHES);
});

test('a system folder may reach the real machine', () => {
  expect(refusedIn('app/agent/system')).toEqual([]);
});
