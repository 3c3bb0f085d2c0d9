// The chance that a sector decodes, beside table 4.1 of the ENIGMA thesis. Run: npm run bench disk-odds
import { Span } from '../../app/services/disks/coding/elimination.ts';
import { drawRow, PIECES, secretRandom } from '../../app/services/disks/coding/soliton.ts';
import { lossesSurvived, rowsToSurvive } from '../../app/services/disks/coding/tolerance.ts';
import { seededBytes } from '../support/scratch.ts';
import { printTable } from './harness/report.ts';

const TRIALS = 20_000;
const CODES = 200;
const ONLINE_CHANCES = [0.7, 0.75, 0.8, 0.85, 0.9, 0.95];
/** `thesis` is its column for 64 pieces and the same overhead. */
const SHAPES = [
  { donors: 4, tolerance: 1, fragments: 42, thesis: [0.015, 0.091, 0.294, 0.558, 0.741, 0.829] },
  { donors: 6, tolerance: 2, fragments: 48, thesis: [0.302, 0.57, 0.76, 0.86, 0.915, 0.941] },
  { donors: 4, tolerance: 2, fragments: 64, thesis: [0.932, 0.964, 0.981, 0.989, 0.995, 0.996] },
];

const random = secretRandom(seededBytes(32));
const times = (count, make) => Array.from({ length: count }, make);
const mean = (values) => (values.reduce((sum, value) => sum + Number(value), 0) / values.length).toFixed(3);

/** The thesis's model: rows as drawn, each fragment on a node of its own. */
const oddsAsDrawn = (fragments, online) =>
  mean(times(TRIALS, () => new Span(times(fragments, () => drawRow(random)).filter(() => random() < online)).isFull));

/** Exact, over every subset of the donors. */
function oddsOnDonors(holdings, online) {
  let odds = 0;
  for (let subset = 0; subset < 2 ** holdings.length; subset++) {
    const present = holdings.filter((_, donor) => subset & (1 << donor));
    if (new Span(present.flat()).isFull)
      odds += online ** present.length * (1 - online) ** (holdings.length - present.length);
  }
  return odds;
}

for (const { donors, tolerance, fragments, thesis } of SHAPES) {
  const checked = times(CODES, () => rowsToSurvive(new Array(donors).fill([]), tolerance, random));
  const unchecked = times(CODES, (_, at) => checked[at].map((rows) => rows.map(() => drawRow(random))));
  const survive = (codes) => mean(codes.map((holdings) => lossesSurvived(holdings) >= tolerance));
  const redundancy = mean(checked.map((holdings) => holdings.flat().length / PIECES));
  const onDonors = (codes) => ONLINE_CHANCES.map((p) => mean(codes.map((holdings) => oddsOnDonors(holdings, p))));
  printTable(
    `${donors} donors, tolerance ${tolerance}, redundancy ${redundancy}`,
    ['Online', ...ONLINE_CHANCES],
    [
      ['The thesis', ...thesis.map((odds) => odds.toFixed(3))],
      [`As drawn, ${fragments} nodes`, ...ONLINE_CHANCES.map((p) => oddsAsDrawn(fragments, p))],
      ['As drawn, on the donors', ...onDonors(unchecked)],
      ['Checked, on the donors', ...onDonors(checked)],
    ],
  );
  console.log(`Codes that survive every tolerated loss: ${survive(checked)} checked, ${survive(unchecked)} as drawn`);
}
