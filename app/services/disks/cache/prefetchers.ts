// The thesis's three ways to choose what the implicit cache holds. A track is a stretch of the disk.
import type { Prefetch } from '../../../api/disks.ts';

export interface Advice {
  raise: number[];
  lower: number[];
}

export interface Prefetcher {
  access(track: number): Advice;
}

/** How many tracks are raised at once, and how far before their end the next ones are triggered. */
const DEGREE = 6;
const TRIGGER_OFFSET = 3;
const SEQUENTIAL_AFTER = 2;

interface Mark {
  /** The length of the run that led here. */
  run: number;
  isTrigger: boolean;
  usedAt: number;
}

/** Least recently used first. */
class Tracks extends Map<number, Mark> {
  touch(track: number, mark: Mark): void {
    this.delete(track);
    this.set(track, mark);
  }

  get oldestUse(): number {
    return this.values().next().value?.usedAt ?? Infinity;
  }

  isAtBottom(track: number, depth: number): boolean {
    return this.keys()
      .take(depth)
      .some((each) => each === track);
  }

  evict(): number[] {
    const victims = this.keys().take(1).toArray();
    for (const victim of victims) this.delete(victim);
    return victims;
  }
}

const following = (track: number) => Array.from({ length: DEGREE }, (_, offset) => track + 1 + offset);

/** On every miss, raises the track and those after it. */
class Synchronous implements Prefetcher {
  readonly #capacity: number;
  readonly #tracks = new Tracks();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  access(track: number): Advice {
    const wanted = this.#tracks.has(track) ? [track] : [track, ...following(track)];
    const raise = wanted.filter((each) => !this.#tracks.has(each));
    for (const each of wanted) this.#tracks.touch(each, { run: 0, isTrigger: false, usedAt: 0 });
    const lower: number[] = [];
    while (this.#tracks.size > this.#capacity) lower.push(...this.#tracks.evict());
    return { raise, lower };
  }
}

/** Raises ahead only of a run, and again when the reader reaches a trigger, so that a long run never misses. */
class Asynchronous implements Prefetcher {
  protected readonly capacity: number;
  protected readonly sequential = new Tracks();
  protected readonly random = new Tracks();
  protected sequentialMisses = 0;
  #clock = 0;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  access(track: number): Advice {
    const known = this.#markOf(track);
    const run = Math.min(SEQUENTIAL_AFTER, (this.#markOf(track - 1)?.run ?? 0) + 1);
    const isSequentialMiss = known === undefined && run === SEQUENTIAL_AFTER;
    if (isSequentialMiss) this.sequentialMisses++;
    const list = isSequentialMiss || this.sequential.has(track) ? this.sequential : this.random;
    list.touch(track, { run, isTrigger: false, usedAt: ++this.#clock });
    const ahead = isSequentialMiss || known?.isTrigger ? following(track) : [];
    const raise = [...(known ? [] : [track]), ...ahead.filter((each) => !this.#markOf(each))];
    for (const each of ahead) {
      this.random.delete(each);
      this.sequential.touch(each, { run: 0, isTrigger: each === track + DEGREE - TRIGGER_OFFSET, usedAt: this.#clock });
    }
    const lower: number[] = [];
    while (this.sequential.size + this.random.size > this.capacity) lower.push(...this.listToShrink().evict());
    return { raise, lower };
  }

  protected listToShrink(): Tracks {
    return this.sequential.oldestUse < this.random.oldestUse ? this.sequential : this.random;
  }

  #markOf(track: number): Mark | undefined {
    return this.sequential.get(track) ?? this.random.get(track);
  }
}

/** Also moves the boundary between sequential and random tracks toward the list whose last places earn more hits. */
class Sarc extends Asynchronous {
  readonly #bottom = Math.max(1, Math.round(this.capacity / 16));
  #wantedSequential = 0;
  #adaptation = 0;

  override access(track: number): Advice {
    const ratio = (2 * this.sequentialMisses * this.#bottom) / Math.max(1, this.sequential.size);
    if (this.random.isAtBottom(track, this.#bottom)) {
      this.sequentialMisses = 0;
      this.#adaptation = Math.max(-1, Math.min(ratio - 1, 1));
    } else if (this.sequential.isAtBottom(track, this.#bottom) && ratio > 20) this.#adaptation = 1;
    return super.access(track);
  }

  protected override listToShrink(): Tracks {
    const isLopsided = Math.min(this.sequential.size, this.random.size) < this.#bottom;
    const bySize = this.sequential.size > this.#wantedSequential ? this.sequential : this.random;
    this.#wantedSequential =
      this.#wantedSequential > 0 ? this.#wantedSequential + this.#adaptation / 2 : this.sequential.size;
    return isLopsided ? super.listToShrink() : bySize;
  }
}

export function createPrefetcher(kind: Exclude<Prefetch, 'off'>, capacityTracks: number): Prefetcher {
  return new { sync: Synchronous, async: Asynchronous, sarc: Sarc }[kind](capacityTracks);
}
