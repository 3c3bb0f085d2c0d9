import pLimit from 'p-limit';
import { ignore } from '../../p2p/async.ts';
import type { Locator } from '../ring/homes/locator.ts';
import type { Location } from '../ring/homes/protocol.ts';
import type { Forwarded } from './forwarded-fetch.ts';

/** As many as a read seeks at once, and so the most that one chunk can overtake. */
const MOST_OVERTAKEN = 48;

interface Stream {
  /** Those still to come. */
  ordinals: number[];
  chunks: AsyncGenerator<Forwarded>;
  hasFailed?: boolean;
}

type Open = (unplaced: [Location, ...Location[]]) => AsyncGenerator<Forwarded>;
type Slots = Pick<Locator, 'isAsked' | 'unplacedAfter'>;

/**
 * The chunks that go from the archive to a reader, and are not stored. They are asked for one by one, and come in long
 * requests. They are asked for only roughly in order, which must not throw away what is on its way.
 */
export class DirectFetch {
  readonly #locator: Slots;
  readonly #open: Open;
  readonly #inTurn = pLimit(1);
  readonly #streams = new Set<Stream>();
  readonly #overtaken = new Map<number, Forwarded>();

  constructor(locator: Slots, open: Open) {
    this.#locator = locator;
    this.#open = open;
  }

  get(wanted: Location): Promise<Forwarded> {
    return this.#inTurn(async () => {
      const { ordinal } = wanted;
      const early = this.#overtaken.get(ordinal);
      this.#overtaken.delete(ordinal);
      if (early) return early;
      this.#dropUnwanted();
      const isNear = ({ ordinals }: Stream) => ordinals.slice(0, MOST_OVERTAKEN + 1).includes(ordinal);
      const stream = this.#streams.values().find(isNear) ?? this.#start(wanted);
      for (;;) {
        const chunk = await this.#next(stream);
        if (chunk.ordinal === ordinal) return chunk;
        if (!('failure' in chunk)) this.#overtaken.set(chunk.ordinal, chunk);
      }
    });
  }

  close(): void {
    for (const stream of this.#streams) this.#end(stream);
    this.#overtaken.clear();
  }

  /** It goes on through the chunks that are known to be needed next, up to one that is coming already. */
  #start(from: Location): Stream {
    for (const stream of this.#streams) {
      if (stream.hasFailed || stream.ordinals.includes(from.ordinal)) this.#end(stream);
    }
    const coming = new Set([...this.#overtaken.keys(), ...this.#streams.values().flatMap(({ ordinals }) => ordinals)]);
    const after = this.#locator.unplacedAfter(from.ordinal);
    const end = after.findIndex(({ ordinal }) => coming.has(ordinal));
    const unplaced: Parameters<Open>[0] = [from, ...(end < 0 ? after : after.slice(0, end))];
    const stream = { ordinals: unplaced.map(({ ordinal }) => ordinal), chunks: this.#open(unplaced) };
    this.#streams.add(stream);
    return stream;
  }

  async #next(stream: Stream): Promise<Forwarded> {
    const ordinal = stream.ordinals.shift();
    const { value, done } = await stream.chunks.next().catch((error) => {
      this.#end(stream);
      throw error;
    });
    if (done) throw new Error(`The archive's chunks ended before chunk ${ordinal}`);
    stream.hasFailed ||= 'failure' in value;
    if (stream.ordinals.length === 0 && this.#streams.delete(stream)) await stream.chunks.next();
    return value;
  }

  /** What the read has since found elsewhere. */
  #dropUnwanted(): void {
    const isWanted = (ordinal: number) => this.#locator.isAsked(ordinal);
    for (const ordinal of this.#overtaken.keys()) if (!isWanted(ordinal)) this.#overtaken.delete(ordinal);
    for (const stream of this.#streams) if (!stream.ordinals.some(isWanted)) this.#end(stream);
  }

  #end(stream: Stream): void {
    this.#streams.delete(stream);
    stream.chunks.return(undefined).catch(ignore);
  }
}
