// Usage: big-catalog.ts HOME DATASETS. A process of its own, whose end lets go of the stopped agent's databases.
import { makeParts } from '../../../app/agent/parts.ts';
import { systemHost } from '../../../app/agent/system/host.ts';
import { DATASET, NAME, VERSION } from '../../../app/catalog/records.ts';
import { change } from '../../../p2p/log/record-log.ts';
import { sha256 } from '../../support/scratch.ts';

const BATCH = 2000;

function recordsOf(number) {
  const id = sha256(String(number)).slice(0, 32);
  const version = { bytes: (number + 1) * 1e5, files: 1, isTree: false, createdAt: Date.now(), verified: true };
  return [
    change(DATASET, id, { source: `https://archive.test/runs/${number}/output.nc` }),
    change(VERSION, `${id}/${id}`, version),
    change(NAME, `run-${String(number).padStart(6, '0')}/${id}`, true),
  ];
}

const [home, count] = [process.argv[2], Number(process.argv[3])];
const { ring } = await makeParts(systemHost(), { home, mdns: false, trustedHosts: [] });
for (let first = 0; first < count; first += BATCH) {
  ring.records.write(
    ...Array.from({ length: Math.min(BATCH, count - first) }, (_, at) => recordsOf(first + at)).flat(),
  );
}
process.exit();
