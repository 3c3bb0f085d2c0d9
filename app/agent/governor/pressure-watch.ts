import { availableParallelism } from 'node:os';
import { LoadMeter } from '../system/load.ts';
import { CALM, judge, type Pressure } from './pressure.ts';

const SAMPLE_MS = 400;
const LINGER_SAMPLES = 12;

/** Samples the machine's load, but only while the agent has work that it could hold back. */
export class PressureWatch {
  cores = availableParallelism();
  readonly #meter = new LoadMeter();
  readonly #device: () => bigint | undefined;
  readonly #onChange: () => void;
  #state = CALM;
  #timer: NodeJS.Timeout | undefined;
  #samplesLeft = 0;

  constructor(device: () => bigint | undefined, onChange: () => void) {
    this.#device = device;
    this.#onChange = onChange;
  }

  get pressure(): Pressure {
    return { cpu: this.#state.cpu.isOn, disk: this.#state.disk.isOn };
  }

  keepWatching(): void {
    this.#samplesLeft = LINGER_SAMPLES;
    if (this.#timer !== undefined) return;
    this.#timer = setInterval(() => this.#sample(), SAMPLE_MS).unref();
    this.#meter.sample(this.#device());
  }

  stop(): void {
    clearInterval(this.#timer);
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
