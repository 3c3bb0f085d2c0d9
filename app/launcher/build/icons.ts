import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { initWasm, Resvg } from '@resvg/resvg-wasm';
import { root } from './options.ts';

const APP_SIZES = [16, 32, 48, 64, 128, 256, 512, 1024];

// The tray's jar, on a grid of 32. Each state has its own shape as well as colour, as macOS shows only the shape.
const JAR = '<rect x="8" y="2" width="16" height="4" rx="1.5"/><rect x="4" y="8" width="24" height="22" rx="6"/>';
const TRAY_MARKS = {
  idle: { colour: '#2f9e6e', mark: '<circle cx="16" cy="19" r="5.5"/>' },
  busy: { colour: '#3b8fe0', mark: '<path d="M16 13v11m-5-4.5 5 5 5-5"/>' },
  paused: { colour: '#8b938e', mark: '<path d="M12.5 14v10m7-10v10"/>' },
  trouble: { colour: '#e0603b', mark: '<path d="M16 13v7m0 5v.01"/>' },
};

function traySvg(mark: string, colour: string | undefined): string {
  const stroked = (ink: string) =>
    `<g fill="none" stroke="${ink}" stroke-width="3" stroke-linecap="round" stroke-linejoin="round">${mark}</g>`;
  const drawing = colour
    ? `<g fill="${colour}">${JAR}</g>${stroked('#fff')}`
    : `<mask id="m"><g fill="#fff">${JAR}</g>${stroked('#000')}</mask><rect width="32" height="32" mask="url(#m)"/>`;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">${drawing}</svg>`;
}

/** Draws every icon from its vector source, so that the repository holds no bitmaps to keep in step. */
export async function drawIcons(folder: string): Promise<void> {
  await initWasm(await readFile(fileURLToPath(import.meta.resolve('@resvg/resvg-wasm/index_bg.wasm'))));
  const draw = async (svg: string, size: number, name: string) => {
    const file = join(folder, `${name}.png`);
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, new Resvg(svg, { fitTo: { mode: 'width', value: size } }).render().asPng());
  };

  const logo = await readFile(join(root, 'renderer', 'logo.svg'), 'utf8');
  for (const size of APP_SIZES) await draw(logo, size, `app/${size}x${size}`);
  for (const [state, { colour, mark }] of Object.entries(TRAY_MARKS)) {
    await draw(traySvg(mark, colour), 32, `tray/${state}`);
    await draw(traySvg(mark, undefined), 16, `tray/${state}Template`);
    await draw(traySvg(mark, undefined), 32, `tray/${state}Template@2x`);
  }
}
