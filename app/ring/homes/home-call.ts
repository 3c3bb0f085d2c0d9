import type { Ring } from '../../../p2p/ring.ts';
import { hasCode } from '../../base/errors.ts';

/** From the first failure. Time for three homes to be found dead. */
const DEADLINE_MS = 15_000;
const PAUSE_MS = 100;

type RingView = Pick<Ring, 'clock' | 'nearest' | 'peerId'>;

/**
 * The one way to ask a dataset's home, for one read, stage or repair. A home that fails gets a second chance, and then
 * the next nearest takes its place. All that is asked through one of these shares one deadline.
 */
export class HomeCall {
  /** Members that are not to be asked again. A reader adds the donors that it cannot reach. */
  readonly passedOver = new Set<string>();
  readonly #ring: RingView;
  readonly #dataset: string;
  readonly #signal: AbortSignal | undefined;
  #failingSince: number | undefined;

  constructor(ring: RingView, dataset: string, signal?: AbortSignal) {
    this.#ring = ring;
    this.#dataset = dataset;
    this.#signal = signal;
  }

  /** For a long call to say that it is getting somewhere, which lifts the deadline. */
  answered(): void {
    this.#failingSince = undefined;
  }

  /** For a read that goes on long after its members failed, as they may well be back. */
  forgive(): void {
    this.passedOver.clear();
    this.answered();
  }

  /** Throws the last failure when the deadline has passed and two homes have failed, or the home is not at fault. */
  async run<T>(call: (home: string) => Promise<T>): Promise<T> {
    const { clock, peerId: self } = this.#ring;
    const [failed, refused] = [new Set<string>(), new Set<string>()];
    for (;;) {
      const home = this.#ring.nearest(this.#dataset).find((each) => !this.passedOver.has(each)) ?? self;
      try {
        const result = await call(home);
        this.answered();
        return result;
      } catch (error) {
        this.#signal?.throwIfAborted();
        this.#failingSince ??= clock.monotonic();
        if (!hasCode(error, 'unreachable')) refused.add(home);
        // What two homes have refused, a third would too.
        const isHopeless = refused.size > 1 || (home === self && failed.has(self));
        if (isHopeless) throw error;
        const isLate = clock.monotonic() - this.#failingSince > DEADLINE_MS;
        if (failed.has(home) || (isLate && home !== self)) this.passedOver.add(home);
        failed.add(home);
        // One silent home can take the whole deadline, and the next must still be asked.
        if (isLate && failed.size > 1) throw error;
        await clock.sleep(PAUSE_MS, { signal: this.#signal });
      }
    }
  }
}
