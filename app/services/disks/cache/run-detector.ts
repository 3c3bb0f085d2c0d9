const MAX_STREAMS = 8;

interface Stream {
  next: number;
  sectorsRead: number;
  fetchedTo: number;
}

/** Notices sequential readers, several at once, and says what to fetch ahead of each. Its reach grows with the run. */
export class RunDetector {
  readonly #stepSectors: number;
  #streams: Stream[] = [];

  constructor(stepSectors: number) {
    this.#stepSectors = stepSectors;
  }

  /** Given the sectors just asked for, the length of their run and the sectors to fetch now. Both ranges are half-open. */
  after(start: number, end: number): { sectorsRead: number; from: number; to: number } {
    // Overlapped requests arrive a little out of order.
    const slack = (stream: Stream) => 1 + Math.min(this.#stepSectors, stream.sectorsRead >> 1);
    const known = this.#streams.find((each) => Math.abs(start - each.next) <= slack(each));
    const stream = known ?? { next: end, sectorsRead: 0, fetchedTo: end };
    this.#streams = [stream, ...this.#streams.filter((other) => other !== stream)].slice(0, MAX_STREAMS);
    stream.sectorsRead += Math.max(0, end - stream.next);
    stream.next = Math.max(stream.next, end);
    const { sectorsRead } = stream;
    const step = Math.min(this.#stepSectors, sectorsRead);
    const from = Math.max(stream.fetchedTo, stream.next);
    if (sectorsRead < 3 || from - stream.next > 2 * step) return { sectorsRead, from, to: from };
    // Ending on a multiple of the step makes one fetch of each segment that was written in order.
    const goal = Math.max(from, stream.next + 2 * step) + step;
    stream.fetchedTo = goal - (goal % step);
    return { sectorsRead, from, to: stream.fetchedTo };
  }
}
