// Reed-Solomon speed on one core.

import { loadReedSolomon } from '../../app/ring/parity/reed-solomon.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { ON_NODE } from './harness/options.ts';
import { printRows, target } from './harness/report.ts';

const STRIPES = 24;
const ROUNDS = 7;

function medianSeconds(work) {
  const times = Array.from({ length: ROUNDS }, () => {
    const start = performance.now();
    work();
    return (performance.now() - start) / 1000;
  });
  return times.sort((a, b) => a - b)[ROUNDS >> 1];
}

async function measureParity() {
  const code = await loadReedSolomon();
  return [
    [4, 1],
    [8, 1],
    [8, 2],
    [10, 4],
  ].map(([width, parityCount]) => {
    const stripes = Array.from({ length: STRIPES }, (_, stripe) =>
      Array.from({ length: width }, (_unused, column) => seededBytes(MiB, `${stripe} ${column}`)),
    );
    const damaged = stripes.map((data) => ({
      data: data.map((shard, column) => (column < parityCount ? undefined : shard)),
      parity: code.encode(data, parityCount),
      lengths: data.map((shard) => shard.length),
    }));
    if (Buffer.compare(code.recover(damaged[0])[0], stripes[0][0]) !== 0) throw new Error('Decoded wrongly');
    const gigabytesPerSecond = (shards, seconds) => Number(((STRIPES * shards * MiB) / 1e9 / seconds).toFixed(1));
    const encoding = medianSeconds(() => stripes.map((data) => code.encode(data, parityCount).length));
    const decoding = medianSeconds(() => damaged.map((stripe) => code.recover(stripe).length));
    return {
      stripe: `${width}+${parityCount}, ${parityCount} lost`,
      'encode GB/s': gigabytesPerSecond(width, encoding),
      'decode GB/s': gigabytesPerSecond(width, decoding),
      'rebuilt bytes only, GB/s': gigabytesPerSecond(parityCount, decoding),
    };
  });
}

const rows = await measureParity();
printRows('Reed-Solomon on one core', rows);
target(
  'Parity: slowest decoding, GB/s a core',
  { atLeast: 1 },
  ON_NODE,
  Math.min(...rows.map((row) => row['decode GB/s'])),
);
