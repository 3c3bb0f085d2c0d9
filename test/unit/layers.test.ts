import { globSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { describe, expect, test } from 'vitest';
import { projectRoot } from '../support/tools.ts';

// The table in the manual is the rule, so that the two cannot drift apart.
const manual = readFileSync(join(projectRoot, 'docs', 'architecture.md'), 'utf8');
const folders = manual
  .split('\n')
  .filter((line) => /^\| `(p2p|app)\//.test(line))
  .flatMap((line) => line.split('|')[1].match(/(p2p|app)\/[a-z]+/g));

const folderOf = (path) => path.split(sep).slice(0, 2).join('/');

function importsOf(file) {
  const source = readFileSync(join(projectRoot, file), 'utf8');
  const paths = source.matchAll(/(?:from |import\(|import )'(\.[^']+)'/g).map(([, path]) => path);
  return [...paths].map((path) => relative(projectRoot, join(projectRoot, dirname(file), path)));
}

describe('the folders in docs/architecture.md', () => {
  test('are all that there are', () => {
    const present = ['p2p', 'app'].flatMap((top) =>
      readdirSync(join(projectRoot, top), { withFileTypes: true })
        .filter((entry) => entry.isDirectory())
        .map(({ name }) => `${top}/${name}`),
    );
    expect(folders.toSorted()).toEqual(present.toSorted());
  });

  test('import only from those listed before them, types included', () => {
    const rankOf = (path) => folders.indexOf(folderOf(path));
    const files = globSync('{p2p,app}/*/**/*.ts', { cwd: projectRoot });
    const upward = files.flatMap((file) =>
      importsOf(file)
        .filter((target) => rankOf(target) > rankOf(file))
        .map((target) => `${file} imports ${target}`),
    );
    expect(files.length).toBeGreaterThan(folders.length);
    expect(upward).toEqual([]);
  });

  test('are twelve at most in app', () => {
    expect(folders.filter((folder) => folder.startsWith('app/')).length).toBeLessThanOrEqual(12);
  });

  test('keep the services side by side', () => {
    const serviceOf = (path) => (folderOf(path) === 'app/services' ? path.split(sep)[2] : undefined);
    const across = globSync('app/services/**/*.ts', { cwd: projectRoot }).flatMap((file) =>
      importsOf(file)
        .filter((target) => serviceOf(target) && serviceOf(target) !== serviceOf(file))
        .map((target) => `${file} imports ${target}`),
    );
    expect(across).toEqual([]);
  });
});
