import { formatDuration, formatSize } from '../../base/sizes.ts';
import type { Run } from './runs.ts';

const PANEL = { width: 480, height: 290, left: 72, right: 32, top: 34, bottom: 44 };
const [TITLE_HEIGHT, LEGEND_WIDTH, GRID_LINES, LABEL_WIDTH] = [36, 130, 4, 52];
/** Okabe and Ito's colours, which the colour-blind can tell apart. Dashes tell apart the series that share one. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];

interface Measure {
  name: string;
  of(run: Run): number;
  label(value: number): string;
}

const asPercent = (value: number) => `${Number((100 * value).toPrecision(3))}%`;

const MEASURES: Measure[] = [
  { name: 'Hit ratio', of: (run) => run.hitRatio, label: asPercent },
  { name: 'Byte-hit ratio', of: (run) => run.byteHitRatio, label: asPercent },
  { name: 'Archive traffic', of: (run) => run.archiveBytes, label: formatSize },
  { name: 'Access time', of: (run) => run.accessSeconds, label: formatDuration },
];

const escaped = (words: string) => words.replace(/\p{Cc}/gu, ' ').replace(/[<>&]/g, (c) => `&#${c.charCodeAt(0)};`);

const text = (x: number, y: number, words: string, style = '') =>
  `<text x="${x}" y="${y}" ${style}>${escaped(words)}</text>`;

const colourOf = (series: number) => COLOURS[series % COLOURS.length];

const line = (points: number[][], series: number) =>
  `<polyline points="${points.join(' ')}" fill="none" stroke="${colourOf(series)}" stroke-width="1.8" ` +
  `stroke-dasharray="${series < COLOURS.length ? 'none' : '5 3'}"/>`;

/** An SVG of each measure against capacity, with a line for each policy. */
export function plotRuns(title: string, runs: Run[]): string {
  const bySize = runs.toSorted((a, b) => a.capacityBytes - b.capacityBytes);
  const series = [...Map.groupBy(bySize, (run) => run.policy).values()];
  const [width, height] = [2 * PANEL.width + LEGEND_WIDTH, 2 * PANEL.height + TITLE_HEIGHT];
  const panels = MEASURES.map((measure, index) => {
    const corner = [(index % 2) * PANEL.width, TITLE_HEIGHT + (index >> 1) * PANEL.height];
    return `<g transform="translate(${corner})">${panel(measure, bySize, series).join('\n')}</g>`;
  });
  const legend = series.map(([run], index) => {
    const [x, y] = [2 * PANEL.width, TITLE_HEIGHT + PANEL.top + 20 * index];
    const sample = [x, x + 26].map((end) => [end, y]);
    return line(sample, index) + text(x + 32, y + 4, run?.policy ?? '');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">`,
    `<title>${escaped(title)}</title><rect width="100%" height="100%" fill="white"/>`,
    text(PANEL.left, 24, title, 'font-size="15"'),
    ...panels,
    ...legend,
    '</svg>\n',
  ].join('\n');
}

function panel(measure: Measure, bySize: Run[], series: Run[][]): string[] {
  const [left, right, top, bottom] = [PANEL.left, PANEL.width - PANEL.right, PANEL.top, PANEL.height - PANEL.bottom];
  const sizes = [...new Set(bySize.map((run) => run.capacityBytes))];
  const [least, most] = [Math.log1p(sizes[0] ?? 0), Math.log1p(sizes.at(-1) ?? 0)];
  const step = roundStep(Math.max(...bySize.map(measure.of)) / GRID_LINES);
  const xOf = (size: number) =>
    Math.round(left + (right - left) * (most > least ? (Math.log1p(size) - least) / (most - least) : 0.5));
  const yOf = (value: number) => Math.round(bottom - ((bottom - top) * value) / (step * GRID_LINES));
  const parts = [
    text(left, top - 12, measure.name, 'font-weight="bold"'),
    text((left + right) / 2, bottom + 34, 'Capacity (log scale)', 'text-anchor="middle" fill="#555"'),
  ];
  for (let grid = 0; grid <= GRID_LINES; grid++) {
    const y = yOf(grid * step);
    parts.push(`<path d="M${left} ${y}H${right}" stroke="#ddd"/>`);
    parts.push(text(left - 8, y + 4, measure.label(grid * step), 'text-anchor="end"'));
  }
  let labelledAt = Number.NEGATIVE_INFINITY;
  for (const size of sizes) {
    if (xOf(size) - labelledAt < LABEL_WIDTH) continue;
    labelledAt = xOf(size);
    parts.push(text(labelledAt, bottom + 17, formatSize(size), 'text-anchor="middle"'));
  }
  for (const [index, runs] of series.entries()) {
    const points = runs.map((run) => [xOf(run.capacityBytes), yOf(measure.of(run))]);
    parts.push(line(points, index));
    for (const [x, y] of points) parts.push(`<circle cx="${x}" cy="${y}" r="2.5" fill="${colourOf(index)}"/>`);
  }
  return parts;
}

function roundStep(least: number): number {
  if (!(least > 0)) return 0.25;
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 1.5, 2, 2.5, 4, 5, 7.5].find((factor) => factor * power >= least) ?? 10);
}
