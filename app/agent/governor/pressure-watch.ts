import type { Clock, Timer } from '../../../p2p/ports.ts';
import { CALM, judge, type Pressure } from './pressure.ts';
import type { Sensors } from './sensors.ts';

const SAMPLE_MS = 400;
const LINGER_SAMPLES = 12;

/** Samples the machine's load, but only while the agent has work that it could hold back. */
export class PressureWatch {
  cores: number;
  readonly #clock: Clock;
  readonly #meter: Sensors['load'];
  readonly #device: () => bigint | undefined;
  readonly #onChange: () => void;
  #state = CALM;
  #timer: Timer | undefined;
  #samplesLeft = 0;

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
    return { cpu: this.#state.cpu.isOn, disk: this.#state.disk.isOn };
  }

  keepWatching(): void {
    this.#samplesLeft = LINGER_SAMPLES;
    if (this.#timer !== undefined) return;
    this.#timer = this.#clock.setInterval(() => this.#sample(), SAMPLE_MS).unref();
    this.#meter.sample(this.#device());
  }

  stop(): void {
    this.#clock.clear(this.#timer);
    this.#timer = undefined;
    this.#state = CALM;
    this.#meter.reset();
  }

  #sample(): void {
    const before = this.pressure;
    const load = this.#meter.sample(this.#device());
    if (load?.cores) [this.#state, this.cores] = [judge(this.#state, load), load.cores];
    if (--this.#samplesLeft === 0) this.stop();
    if (before.cpu !== this.pressure.cpu || before.disk !== this.pressure.disk) this.#onChange();
  }
}
