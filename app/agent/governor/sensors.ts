import type { Load } from './pressure.ts';

/** What the governor can learn of the machine, and do to its own process. */
export interface Sensors {
  /** Those that the agent may use, until a sample says otherwise. */
  cores: number;
  load: {
    /** The load since the last call, with that of the drive numbered `device`. */
    sample(device: bigint | undefined): Load | undefined;
    reset(): void;
  };
  /** Undefined where there is no battery to ask about. */
  isOnBattery(): Promise<boolean | undefined>;
  priority: { isLow: boolean };
  /** Gives memory back after work, if it is ticked every few seconds. */
  memory: { tick(): void };
}
