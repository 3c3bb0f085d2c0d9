// Tells the owner's work from Larder's own, by taking what all Larder processes did from what the machine did.

/** It takes this many samples in a row to back off, and to recover. */
const SAMPLES = { toPress: 2, toRelease: 5 };
const BUSY_DISK_SHARE = 0.5;
const LEAST_DISK_BYTES_PER_SECOND = 500_000;
/** A write is counted to its process at once, and may reach the disk this much later. */
const WRITE_DELAY_SECONDS = 40;
/** The filesystem's journal and metadata, which are counted to nobody. */
const WRITE_OVERHEAD = 1.5;
const READ_OVERHEAD = 1.05;

export interface Pressure {
  cpu: boolean;
  disk: boolean;
}

/** What happened between two samples. */
export interface Load {
  seconds: number;
  /** Those that the agent may run on. */
  cores: number;
  cpuSeconds: { busy: number; idle: number; larder: number };
  disk?: {
    busySeconds: number;
    readBytes: number;
    writtenBytes: number;
    larderReadBytes: number;
    larderWrittenBytes: number;
  };
}

interface Trend {
  isOn: boolean;
  /** Samples in a row that have said otherwise. */
  against: number;
}

export interface PressureState {
  cpu: Trend;
  disk: Trend;
  /** What Larder has written that the disk has yet to see. */
  unflushedBytes: number;
}

export const CALM: PressureState = {
  cpu: { isOn: false, against: 0 },
  disk: { isOn: false, against: 0 },
  unflushedBytes: 0,
};

export function judge(state: PressureState, { seconds, cores, cpuSeconds, disk }: Load): PressureState {
  // With a core to spare the scheduler keeps the agent out of the way by itself.
  const scale = Math.max(1, cores / 4);
  const ownersCores = (cpuSeconds.busy - cpuSeconds.larder) / seconds;
  const cpu = follow(state.cpu, ownersCores > cores - 0.6 * scale && cpuSeconds.idle / seconds < 0.2 * scale);
  if (disk === undefined) return { ...CALM, cpu };

  const kept = state.unflushedBytes * Math.max(0, 1 - seconds / WRITE_DELAY_SECONDS);
  const unflushedBytes = kept + WRITE_OVERHEAD * disk.larderWrittenBytes - disk.writtenBytes;
  const ownersBytes = Math.max(0, -unflushedBytes) + Math.max(0, disk.readBytes - READ_OVERHEAD * disk.larderReadBytes);
  const isPressing =
    disk.busySeconds / seconds > BUSY_DISK_SHARE && ownersBytes / seconds > LEAST_DISK_BYTES_PER_SECOND;
  return { cpu, disk: follow(state.disk, isPressing), unflushedBytes: Math.max(0, unflushedBytes) };
}

function follow({ isOn, against }: Trend, isPressing: boolean): Trend {
  if (isPressing === isOn) return { isOn, against: 0 };
  const isTurning = against + 1 >= (isOn ? SAMPLES.toRelease : SAMPLES.toPress);
  return isTurning ? { isOn: !isOn, against: 0 } : { isOn, against: against + 1 };
}
