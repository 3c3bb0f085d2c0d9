import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { buildDesktop } from './desktop.ts';
import { forNode, root } from './options.ts';
import { publish } from './publish.ts';
import { inAscii, withoutUnusedParts } from './slimming.ts';

const outdir = await mkdtemp(join(tmpdir(), 'larder-build-'));
try {
  const entryPoints = {
    cli: 'app/clients/cli/main.ts',
    library: 'app/clients/library/library.ts',
    'fuse-thread': 'app/services/gateway/mount/system/fuse-thread.ts',
  };
  const plugins = [...(forNode.plugins ?? []), withoutUnusedParts];
  const { outputFiles } = await build({ ...forNode, entryPoints, plugins, splitting: true, outdir, write: false });
  for (const { path, text } of outputFiles) await writeFile(path, inAscii(text));
  await buildDesktop(outdir);
  await publish(outdir, join(root, 'dist'), ['cli.js', 'library.js']);
} finally {
  await rm(outdir, { recursive: true, force: true });
}
