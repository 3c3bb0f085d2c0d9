// A private disk on six donors, beside a warm dataset read from the same six. Needs nginx, nbdcopy and fio.
// BENCH_WORK=sequential or BENCH_WORK=random runs one part. BENCH_SECTORS lists sector sizes in KiB, such as 16,64,256.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deferrals, startRing } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { MiB, scratchFolder, seededBytes } from '../support/scratch.ts';
import { findProgram } from '../support/tools.ts';
import { pidsOf, READER } from './harness/larder.ts';
import { ROUNDS, ROUNDS_FOR_SPREAD, runtimes, scaled, skip } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { commandsCpuSeconds, cpuSeconds, peakMegabytes } from './harness/processes.ts';
import { levelTheField, median, mustRun, secondsOf } from './harness/race.ts';
import { figure, printTable, ratioTarget } from './harness/report.ts';

const BYTES = scaled(256) * MiB;
const DEFAULT_SECTOR_KIB = 64;
const SECTORS_KIB = process.env.BENCH_SECTORS?.split(',').map(Number) ?? [DEFAULT_SECTOR_KIB];
const PARTS = { sequential, random };
const CHOSEN_PARTS = process.env.BENCH_WORK?.split(',') ?? Object.keys(PARTS);
const name = 'bench';

async function startBench(defer, runtime) {
  const folder = scratchFolder(defer);
  const [input, output, socket] = ['input', 'output', 'disk.sock'].map((each) => join(folder, each));
  const uri = `nbd+unix:///?socket=${socket}`;
  const content = seededBytes(BYTES);
  writeFileSync(input, content);
  const nginx = await startNginx(defer);
  const [owner, ...donors] = await startRing(defer, [READER, {}, {}, {}, {}, {}, {}], runtime.options);
  await owner.json('stage', nginx.put('data.bin', content), '--name', 'data');
  await nginx.stop();
  const cpu = () => [cpuSeconds([owner.pid]), cpuSeconds(pidsOf(donors)), commandsCpuSeconds()];

  /** Each run starts with the owner's caches empty. */
  async function timed(work) {
    await owner.call('detachDisk', { name });
    await owner.call('attachDisk', { name, socket });
    levelTheField(2 * BYTES, folder);
    const before = cpu();
    const seconds = await secondsOf(work);
    const [ownerCpu, donorsCpu, clientCpu] = cpu().map((after, at) => after - before[at]);
    return { seconds, ownerCpu, donorsCpu, cpu: ownerCpu + donorsCpu + clientCpu };
  }

  async function timedRead(work) {
    const time = await timed(work);
    if (!readFileSync(output).equals(content)) throw new Error('A read gave wrong bytes');
    rmSync(output);
    return time;
  }

  const get = () => Array.fromAsync(owner.client.follow('runTransfer', { kind: 'get', ref: 'data', path: output }));
  return {
    owner,
    uri,
    timed,
    readDataset: () => timedRead(get),
    writeDisk: () => timed(() => mustRun(['nbdcopy', '--flush', input, uri])),
    readDisk: () => timedRead(() => mustRun(['nbdcopy', uri, output])),
  };
}

async function sequential({ owner, readDataset, writeDisk, readDisk }, runtime, sectorKiB) {
  const works = { 'warm dataset read': readDataset, 'disk write': writeDisk, 'disk read': readDisk };
  const runs = Object.values(works).map(() => []);
  for (let round = 0; round < ROUNDS_FOR_SPREAD; round++) {
    for (const [at, work] of Object.values(works).entries()) runs[at].push(await work());
  }
  const results = runs.map((times) => {
    const medianOf = (key) => median(times.map((time) => time[key]));
    const cpu = ['cpu', 'ownerCpu', 'donorsCpu'].map((key) => (medianOf(key) * 1024 * MiB) / BYTES);
    return { seconds: medianOf('seconds'), rounds: times.map(({ seconds }) => seconds), cpu };
  });
  const rate = (seconds) => BYTES / 1e6 / seconds;
  printTable(
    `Sequential, sectors of ${sectorKiB} KiB, ${runtime}`,
    ['Work', 'MB/s', 'CPU seconds a GiB, all ends', "The owner's", "The donors'", 'Each round, MB/s'],
    results.map(({ seconds, cpu, rounds }, at) => [
      Object.keys(works)[at],
      rate(seconds),
      ...cpu,
      rounds.map(rate).map(figure).join(' '),
    ]),
  );
  console.log(`The owner's peak RSS is ${figure(peakMegabytes(owner.pid))} MB.`);
  if (sectorKiB !== DEFAULT_SECTOR_KIB) return;
  const [dataset, write, read] = results;
  ratioTarget('Private disk: read speed over a warm dataset read', { atLeast: 0.5 }, runtime, dataset, read);
  ratioTarget('Private disk: write speed over a warm dataset read', { atLeast: 0.25 }, runtime, dataset, write);
}

async function random({ uri, timed, writeDisk }, runtime, sectorKiB) {
  async function once(direction, depth) {
    const job = [`--rw=rand${direction}`, '--bs=4k', `--iodepth=${depth}`, '--runtime=2', '--end_fsync=1'];
    let report;
    const { cpu } = await timed(async () => {
      report = await mustRun(['fio', '--name=job', '--ioengine=nbd', `--uri=${uri}`, '--output-format=json', ...job]);
    });
    const { iops, total_ios } = JSON.parse(report.slice(report.indexOf('{'))).jobs[0][direction];
    return { work: `${direction}, ${depth} at once`, iops, cpuMs: (1000 * cpu) / total_ios };
  }
  const runs = [];
  for (let round = 0; round < ROUNDS; round++) {
    // So that every round finds the disk full, and in order.
    await writeDisk();
    runs.push(await once('read', 1), await once('read', 32), await once('write', 32));
  }
  printTable(
    `Random 4 KiB, sectors of ${sectorKiB} KiB, ${runtime}`,
    ['Work', 'IOPS', 'CPU ms each, all ends', 'Each round, IOPS'],
    [...Map.groupBy(runs, ({ work }) => work)].map(([work, each]) => [
      work,
      median(each.map(({ iops }) => iops)),
      median(each.map(({ cpuMs }) => cpuMs)),
      each.map(({ iops }) => figure(iops)).join(' '),
    ]),
  );
}

await piece(async (deferToEnd) => {
  const unknown = CHOSEN_PARTS.find((part) => !Object.hasOwn(PARTS, part));
  if (unknown) throw new Error(`BENCH_WORK has no "${unknown}". Choose from: ${Object.keys(PARTS).join(', ')}.`);
  const missing = ['nginx', 'nbdcopy', 'fio'].find((program) => !findProgram(program));
  if (missing) return skip('private disks', `${missing} is not installed`);
  for (const runtime of runtimes()) {
    const { defer, cleanUp } = deferrals();
    deferToEnd(cleanUp);
    const bench = await startBench(defer, runtime);
    for (const sectorKiB of SECTORS_KIB) {
      await bench.owner.call('createDisk', { name, bytes: BYTES, sectorBytes: sectorKiB * 1024 });
      for (const part of CHOSEN_PARTS) await PARTS[part](bench, runtime.name, sectorKiB);
      await bench.owner.call('detachDisk', { name });
      await bench.owner.call('removeDisk', { name });
    }
    await cleanUp();
  }
});
