import { isDeepStrictEqual } from 'node:util';
import type { Clock, Timer } from '../../../p2p/ports.ts';
import { CALM, judge, type Pressure, pressureOf } from './pressure.ts';
import type { Sensors } from './sensors.ts';

/** The owner's job is slowed until it is seen, so the watch is keen while the donor works freely. */
const SAMPLE_MS = { keen: 100, relaxed: 500 };
const LINGER_MS = 4000;

/** Samples the machine's load, but only while the agent has work that it could hold back. */
export class PressureWatch {
  cores: number;
  readonly #clock: Clock;
  readonly #meter: Sensors['load'];
  readonly #device: () => bigint | undefined;
  readonly #onChange: () => void;
  #state = CALM;
  #timer: Timer | undefined;
  #waitMs = 0;
  #workedAt = 0;

  constructor(
    { clock, sensors }: { clock: Clock; sensors: Sensors },
    device: () => bigint | undefined,
    onChange: () => void,
  ) {
    this.#clock = clock;
    this.cores = sensors.cores;
    this.#meter = sensors.load;
    this.#device = device;
    this.#onChange = onChange;
  }

  get pressure(): Pressure {
    return pressureOf(this.#state);
  }

  keepWatching(): void {
    this.#workedAt = this.#clock.monotonic();
    if (this.#timer === undefined) this.#state = { ...CALM, unflushedBytes: this.#meter.begin(this.#device()) };
    this.#schedule();
  }

  stop(): void {
    this.#clock.clear(this.#timer);
    this.#timer = undefined;
    this.#state = CALM;
  }

  #schedule(): void {
    const { cpu, disk, isBrief } = this.pressure;
    const isWorking = this.#clock.monotonic() - this.#workedAt < SAMPLE_MS.relaxed;
    const waitMs = isBrief || (isWorking && !cpu && !disk) ? SAMPLE_MS.keen : SAMPLE_MS.relaxed;
    if (this.#timer !== undefined && waitMs === this.#waitMs) return;
    this.#clock.clear(this.#timer);
    this.#waitMs = waitMs;
    this.#timer = this.#clock.setInterval(() => this.#sample(), waitMs).unref();
  }

  #sample(): void {
    const before = this.pressure;
    const load = this.#meter.sample(this.#device());
    if (load?.cores) [this.#state, this.cores] = [judge(this.#state, load), load.cores];
    if (this.#clock.monotonic() - this.#workedAt > LINGER_MS) this.stop();
    else this.#schedule();
    if (!isDeepStrictEqual(before, this.pressure)) this.#onChange();
  }
}
