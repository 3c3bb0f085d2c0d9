import { join } from 'node:path';
import { build } from 'esbuild';
import { build as buildWithVite } from 'vite';
import { drawIcons } from './icons.ts';
import { forNode, root } from './options.ts';

export async function buildDesktop(outdir: string): Promise<void> {
  const desktop = join(outdir, 'desktop');
  await Promise.all([
    buildPage(join(outdir, 'page')),
    build({ ...forNode, entryPoints: ['main/main.ts'], outdir: desktop }),
    // A sandboxed preload script must be CommonJS.
    build({
      ...forNode,
      banner: {},
      format: 'cjs',
      entryPoints: ['main/preload.ts'],
      outfile: join(desktop, 'preload.cjs'),
    }),
    drawIcons(join(desktop, 'icons')),
  ]);
}

async function buildPage(outDir: string): Promise<void> {
  await buildWithVite({
    root: join(root, 'renderer'),
    logLevel: 'error',
    build: {
      outDir,
      emptyOutDir: true,
      // The first versions with CSS's light-dark().
      target: ['chrome123', 'firefox120', 'safari17.5'],
      // The content security policy allows no data: URLs.
      assetsInlineLimit: 0,
      reportCompressedSize: false,
    },
  });
}
