import type { Load } from './pressure.ts';

/** What the governor can learn of the machine, and do to its own process. */
export interface Sensors {
  /** Those that the agent may use, until a sample says otherwise. */
  cores: number;
  load: {
    /** Starts measuring. Returns how many bytes that Larder wrote before may have yet to reach a disk. */
    begin(device: bigint | undefined): number;
    /** The load since the last call, with that of the drive numbered `device`. */
    sample(device: bigint | undefined): Load | undefined;
  };
  /** Undefined where there is no battery to ask about. */
  isOnBattery(): Promise<boolean | undefined>;
  priority: { isLow: boolean };
  /** Gives memory back after work, if it is ticked every few seconds. */
  memory: { tick(): void };
}
