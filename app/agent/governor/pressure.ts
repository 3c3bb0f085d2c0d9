// Tells the owner's work from Larder's own, by taking what all Larder processes did from what the machine did.

/** How long pressure must last before the donor backs off. Priority shields the processor meanwhile, but few disks. */
const PRESS_SECONDS = { cpu: 0.25, disk: 0 };
/** The donor stays back for as long as the pressure had lasted, up to this. So a false alarm costs only a moment. */
const MOST_RELEASE_SECONDS = 2;
const BRIEF_SECONDS = 0.8;
/** A job that waits for each read keeps a fast disk busy for only a third of the time, while the donor delays it. */
const BUSY_DISK_SHARE = 0.25;
const LEAST_DISK_BYTES_PER_SECOND = 500_000;
/**
 * Bytes are counted to a process at once, and to the disk up to `delaySeconds` later. The `overhead` is the
 * filesystem's journal and metadata, which are counted to nobody.
 */
const READS = { delaySeconds: 0.5, overhead: 1.03 };
const WRITES = { delaySeconds: 20, overhead: 1.5 };

export interface Pressure {
  cpu: boolean;
  disk: boolean;
  /** It has only just begun, and may be nothing. */
  isBrief: boolean;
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
    /** What all programs had written, and no disk had seen yet, when the period began. */
    dirtyBytes: number;
  };
}

interface Trend {
  isOn: boolean;
  pressedSeconds: number;
  /** Since it last pressed. */
  calmSeconds: number;
}

export interface PressureState {
  cpu: Trend;
  disk: Trend;
  /** What Larder has asked for, and written, that the disk has yet to count. */
  unreadBytes: number;
  unflushedBytes: number;
}

const OFF: Trend = { isOn: false, pressedSeconds: 0, calmSeconds: 0 };
export const CALM: PressureState = { cpu: OFF, disk: OFF, unreadBytes: 0, unflushedBytes: 0 };

export function pressureOf({ cpu, disk }: PressureState): Pressure {
  const isBrief = (cpu.isOn || disk.isOn) && Math.max(cpu.pressedSeconds, disk.pressedSeconds) < BRIEF_SECONDS;
  return { cpu: cpu.isOn, disk: disk.isOn, isBrief };
}

export function judge(state: PressureState, { seconds, cores, cpuSeconds, disk }: Load): PressureState {
  // With a core to spare the scheduler keeps the agent out of the way by itself.
  const scale = Math.max(1, cores / 4);
  const ownersCores = (cpuSeconds.busy - cpuSeconds.larder) / seconds;
  const isCpuPressed = ownersCores > cores - 0.6 * scale && cpuSeconds.idle / seconds < 0.2 * scale;
  const cpu = follow(state.cpu, isCpuPressed, seconds, PRESS_SECONDS.cpu);
  if (disk === undefined) return { ...CALM, cpu };

  const faded = (bytes: number, { delaySeconds }: typeof READS) => bytes * Math.exp(-seconds / delaySeconds);
  const stillDirty = Math.min(state.unflushedBytes, WRITES.overhead * disk.dirtyBytes);
  const kept = Math.max(stillDirty, faded(state.unflushedBytes, WRITES));
  const unflushed = kept + WRITES.overhead * disk.larderWrittenBytes - disk.writtenBytes;
  const unread = state.unreadBytes + READS.overhead * disk.larderReadBytes - disk.readBytes;
  const ownersBytes = Math.max(0, -unflushed) + Math.max(0, -unread);
  const isDiskPressed =
    disk.busySeconds / seconds > BUSY_DISK_SHARE && ownersBytes / seconds > LEAST_DISK_BYTES_PER_SECOND;
  return {
    cpu,
    disk: follow(state.disk, isDiskPressed, seconds, PRESS_SECONDS.disk),
    unreadBytes: Math.min(Math.max(0, unread), Math.max(disk.larderReadBytes, faded(unread, READS))),
    unflushedBytes: Math.max(0, unflushed),
  };
}

function follow(trend: Trend, isPressed: boolean, seconds: number, pressSeconds: number): Trend {
  if (isPressed) {
    const pressedSeconds = trend.pressedSeconds + seconds;
    return { isOn: pressedSeconds >= pressSeconds, pressedSeconds, calmSeconds: 0 };
  }
  const calmSeconds = trend.calmSeconds + seconds;
  const isOver = !trend.isOn || calmSeconds >= Math.min(trend.pressedSeconds, MOST_RELEASE_SECONDS);
  return isOver ? OFF : { ...trend, calmSeconds };
}
