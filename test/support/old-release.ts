// Release 0.1.0, built from this repository's history against the present node_modules.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { deferrals } from './agents.ts';
import { scratchFolder } from './scratch.ts';
import { lacks, projectRoot } from './tools.ts';

const COMMIT = 'b1a42acb4ca4c680653060c26e903b8025959fd3';
const modules = join(projectRoot, 'node_modules');
/** `npm ci` empties it, so a build does not outlive the packages that went into it. */
const built = join(modules, '.cache', 'larder-releases', COMMIT);
const script = join(built, 'cli.js');

const isInHistory = () => spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: projectRoot }).status === 0;

export const lacksOldRelease = () =>
  lacks(
    `git, and commit ${COMMIT.slice(0, 7)} (in a shallow clone, run "git fetch --unshallow")`,
    existsSync(script) || isInHistory(),
  );

/** Returns its `cli.js`, for `startAgent`'s `script`. It has no window. */
export async function buildOldRelease() {
  if (existsSync(script)) return script;
  const { defer, cleanUp } = deferrals();
  try {
    const source = scratchFolder(defer);
    const tar = join(source, 'source.tar');
    execFileSync('git', ['archive', '-o', tar, COMMIT, 'app', 'p2p', 'package.json', 'tsconfig.json'], {
      cwd: projectRoot,
    });
    execFileSync('tar', ['-xf', tar, '-C', source]);
    symlinkSync(modules, join(source, 'node_modules'), 'junction');

    mkdirSync(dirname(built), { recursive: true });
    const outdir = mkdtempSync(`${built}-`);
    defer(() => rmSync(outdir, { recursive: true, force: true }));
    const { forNode } = await import(join(source, 'app', 'build', 'options.ts'));
    await build({ ...forNode, entryPoints: { cli: 'app/cli/main.ts' }, splitting: true, outdir });
    writeFileSync(join(outdir, 'package.json'), '{ "type": "module" }');
    // In one step, so that a build that was cut short is never taken for a whole one.
    if (!existsSync(script)) renameSync(outdir, built);
    return script;
  } finally {
    await cleanUp();
  }
}
