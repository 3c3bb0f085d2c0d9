// How well limits are kept, and how little a donor slows its owner.
// Needs Linux with two cores, nginx, taskset, fio and python3.

import { ON_NODE } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { printRows, target } from './harness/report.ts';
import { donorAndReader, rateOf, rounded, secondsUntil, whileReading } from './harness/serving.ts';
import { CPU_JOB, DISK_JOB, reportYielding } from './harness/yielding.ts';

async function measureLimits(defer) {
  const { nginx, donor, reader } = await donorAndReader(defer);
  const rows = [];
  async function sweep(what, agent, direction, counter) {
    for (const limit of [50e6, 1e6, 10e6]) {
      await agent.call('throttle', { [direction]: limit });
      const isNear = async () => Math.abs((await rateOf(agent, counter, 0.5)) / limit - 1) < 0.25;
      const secondsToHold = await secondsUntil(isNear);
      rows.push({ what, limit, secondsToHold, ofLimit: rounded((await rateOf(agent, counter, 3)) / limit) });
    }
    await agent.call('throttle', { [direction]: null });
  }
  await whileReading(reader, 'data', async () => {
    await sweep('upload to a member', donor, 'up', 'wchar');
    await sweep('download from a member', reader, 'down', 'rchar');
  });
  await donor.donate(0);
  await whileReading(reader, nginx.url('data'), () => sweep('download from an archive', reader, 'down', 'rchar'));
  return rows;
}

const limits = await piece(measureLimits);
const worst = (figureOf) => Math.max(...limits.map(figureOf));
printRows('Limits', limits);
target(
  'Limits: worst error, %',
  { atMost: 10 },
  ON_NODE,
  worst(({ ofLimit }) => 100 * Math.abs(ofLimit - 1)),
);
target(
  'Limits: a change takes hold, seconds',
  { atMost: 2 },
  ON_NODE,
  worst(({ secondsToHold }) => secondsToHold),
);
for (const job of [CPU_JOB, DISK_JOB]) await reportYielding(job);
