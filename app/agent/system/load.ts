// Reads the machine's counters. Linux has them all; elsewhere there is only the processor's total.

import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { basename } from 'node:path';
import { textIfPresent } from '../../base/files.ts';
import { sum } from '../../base/runs.ts';
import { systemFiles } from '../../base/system/files.ts';
import type { Load } from '../governor/pressure.ts';

const TICKS_PER_SECOND = 100;
const SECTOR_BYTES = 512;
const LOOK_FOR_AGENTS_MS = 2000;
const WHOLE_DISK = /^([hsv]d[a-z]+|xvd[a-z]+|nvme\d+n\d+|mmcblk\d+)$/;
const DIRTY = /^(?:Dirty|Writeback):\s*(\d+)/gm;

const textOf = (path: string) => textIfPresent(systemFiles, path);

interface ProcessCounters {
  cpuSeconds: number;
  readBytes: number;
  writtenBytes: number;
  sharesOurCores: boolean;
}

interface Counters {
  at: number;
  cores: number;
  busySeconds: number;
  idleSeconds: number;
  dirtyBytes: number;
  larder: Map<string, ProcessCounters>;
  disks: Map<string, { busySeconds: number; readBytes: number; writtenBytes: number }>;
}

/** The fields of /proc/PID/stat from the state on, which follow a name that may hold spaces. */
export function statFields(pid: string): string[] {
  const stat = textOf(`/proc/${pid}/stat`);
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

export class LoadMeter {
  #last: Counters | undefined;
  #isLarder = new Map<string, boolean>();
  #lookedAt = Number.NEGATIVE_INFINITY;

  begin(device: bigint | undefined): number {
    const [before, now] = [this.#last, this.#read(device)];
    return Math.min(now.dirtyBytes, byLarder(before, now, 'writtenBytes'));
  }

  sample(device: bigint | undefined): Load | undefined {
    const [before, now] = [this.#last, this.#read(device)];
    if (before === undefined || before.cores !== now.cores) return undefined;
    const cpuOnOurCores = sum(now.larder, ([pid, { cpuSeconds, sharesOurCores }]) =>
      sharesOurCores ? cpuSeconds - (before.larder.get(pid)?.cpuSeconds ?? cpuSeconds) : 0,
    );
    const disks = [...now.disks].map(([name, disk]) => {
      const was = before.disks.get(name) ?? disk;
      return {
        busySeconds: disk.busySeconds - was.busySeconds,
        readBytes: disk.readBytes - was.readBytes,
        writtenBytes: disk.writtenBytes - was.writtenBytes,
        larderReadBytes: byLarder(before, now, 'readBytes'),
        larderWrittenBytes: byLarder(before, now, 'writtenBytes'),
        dirtyBytes: before.dirtyBytes,
      };
    });
    const [busy, idle] = [now.busySeconds - before.busySeconds, now.idleSeconds - before.idleSeconds];
    return {
      seconds: (now.at - before.at) / 1000,
      cores: now.cores,
      cpuSeconds: { busy, idle, larder: cpuOnOurCores },
      disk: disks.sort((a, b) => b.busySeconds - a.busySeconds)[0],
    };
  }

  #read(device: bigint | undefined): Counters {
    this.#last = process.platform === 'linux' ? this.#readLinux(device) : readPortably();
    return this.#last;
  }

  #readLinux(device: bigint | undefined): Counters {
    const mask = /^Cpus_allowed:\s*(\S+)/m.exec(textOf('/proc/self/status'))?.[1]?.replaceAll(',', '');
    const isOurs = (core: number) => mask === undefined || ((BigInt(`0x${mask}`) >> BigInt(core)) & 1n) === 1n;
    const cores = [...textOf('/proc/stat').matchAll(/^cpu(\d+) (\d+) (\d+) (\d+) (\d+) (\d+)/gm)]
      .filter(([, core]) => isOurs(Number(core)))
      .map((fields) => fields.slice(2).map((ticks) => Number(ticks) / TICKS_PER_SECOND));
    // Before the processes, or the disk could show work of Larder's that they do not.
    const disks = readDisks(device);
    const larder = new Map<string, ProcessCounters>();
    for (const pid of this.#larderProcesses()) {
      const [fields, io] = [statFields(pid), textOf(`/proc/${pid}/io`)];
      if (fields.length < 37) continue;
      larder.set(pid, {
        cpuSeconds: (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND,
        readBytes: Number(/^read_bytes: (\d+)/m.exec(io)?.[1] ?? 0),
        writtenBytes: Number(/^write_bytes: (\d+)/m.exec(io)?.[1] ?? 0),
        sharesOurCores: isOurs(Number(fields[36])),
      });
    }
    return {
      at: performance.now(),
      cores: cores.length,
      // Interrupts are left out: while a donor serves, they are mostly its own traffic.
      busySeconds: sum(cores, ([user = 0, nice = 0, system = 0]) => user + nice + system),
      idleSeconds: sum(cores, ([, , , idle = 0, waiting = 0]) => idle + waiting),
      larder,
      disks,
      dirtyBytes: sum(textOf('/proc/meminfo').matchAll(DIRTY), ([, kibibytes]) => 1024 * Number(kibibytes)),
    };
  }

  /** This agent, other agents on the machine, and their commands. */
  #larderProcesses(): string[] {
    if (performance.now() - this.#lookedAt > LOOK_FOR_AGENTS_MS) {
      const pids = readdirSync('/proc').filter((name) => /^\d/.test(name));
      this.#isLarder = new Map(pids.map((pid) => [pid, this.#isLarder.get(pid) ?? isLarder(pid)]));
      this.#lookedAt = performance.now();
    }
    return [...this.#isLarder].flatMap(([pid, isOne]) => (isOne ? [pid] : []));
  }
}

/** A command is found some time after its start, and all that it has done until then is Larder's too. */
const byLarder = (before: Counters | undefined, now: Counters, amount: 'readBytes' | 'writtenBytes') =>
  sum(now.larder, ([pid, counters]) => Math.max(0, counters[amount] - (before?.larder.get(pid)?.[amount] ?? 0)));

function isLarder(pid: string): boolean {
  if (Number(pid) === process.pid) return true;
  const words = textOf(`/proc/${pid}/cmdline`).split('\0');
  const isOurScript = (word: string) => word === process.argv[1] || /^larder(\.cjs)?$/i.test(basename(word));
  return words.slice(0, 2).some(isOurScript) || (words.includes('agent') && words.includes('--home'));
}

/** The store's drive if the kernel lists it, and otherwise all of them, as under btrfs, ZFS or an overlay. */
function readDisks(device = 0n): Counters['disks'] {
  const [major, minor] = [(device >> 8n) & 0xfffn, (device & 0xffn) | ((device >> 12n) & 0xfff00n)];
  const rows = textOf('/proc/diskstats')
    .split('\n')
    .map((line) => line.trim().split(/\s+/));
  const own = rows.filter((row) => row[0] === `${major}` && row[1] === `${minor}`);
  return new Map(
    (own.length > 0 ? own : rows.filter(([, , name = '']) => WHOLE_DISK.test(name))).map((row) => [
      `${row[2]}`,
      {
        readBytes: Number(row[5]) * SECTOR_BYTES,
        writtenBytes: Number(row[9]) * SECTOR_BYTES,
        busySeconds: Number(row[12]) / 1000,
      },
    ]),
  );
}

function readPortably(): Counters {
  const cores = cpus().map(({ times }) => times);
  const { user, system } = process.cpuUsage();
  const own = { cpuSeconds: (user + system) / 1e6, readBytes: 0, writtenBytes: 0, sharesOurCores: true };
  return {
    at: performance.now(),
    cores: cores.length,
    busySeconds: sum(cores, ({ user, nice, sys }) => user + nice + sys) / 1000,
    idleSeconds: sum(cores, ({ idle }) => idle) / 1000,
    larder: new Map([['self', own]]),
    disks: new Map(),
    dirtyBytes: 0,
  };
}
