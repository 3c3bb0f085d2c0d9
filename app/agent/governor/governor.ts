import { EventEmitter } from 'node:events';
import { ignore, SingleFlight } from '../../../p2p/async.ts';
import type { Clock, Logger, Timer } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { GovernorView, Hold, Limits } from '../../api/governor.ts';
import type { Archives } from '../../archives/source.ts';
import { LarderError } from '../../base/errors.ts';
import type { Donor } from '../../ring/donor/donor.ts';
import { describeStanding } from '../../ring/donor/standing.ts';
import type { Donation } from '../../store/donation.ts';
import { type Decision, decide } from './decide.ts';
import { PressureWatch } from './pressure-watch.ts';
import { withIds } from './schedule.ts';
import type { Sensors } from './sensors.ts';
import type { GovernorSettings } from './settings.ts';
import { Traffic } from './traffic.ts';
import { rejoin } from './waking.ts';

const TICK_MS = 2000;
/** Each look costs an idle agent several wakings. */
const RARE_TICKS = 5;
const RESTING_AFTER_MS = 6000;
/** After so long a gap between ticks, other members have given up on this one. */
const ASLEEP_MS = 15_000;
/** A program that reads through the gateway is still retrieving between its requests. */
const RETRIEVAL_LINGER_MS = 2000;
const POLL_MS = 250;
const BACKGROUND_TURN_MS = { busy: 1000, paused: 60_000 };

interface Parts {
  sensors: Sensors;
  clock: Clock;
  settings: GovernorSettings;
  ring: Pick<
    Ring,
    'clock' | 'members' | 'neighbours' | 'network' | 'peerId' | 'presence' | 'publishProfile' | 'reach' | 'rpc'
  >;
  donation: Donation;
  donor: Donor;
  log: Logger;
}

/** Keeps the agent out of its owner's way: it gathers the circumstances, has them decided on, and acts. */
export class Governor {
  readonly events = new EventEmitter<{ changed: [] }>();
  readonly traffic: Traffic;
  readonly #parts: Parts;
  readonly #watch: PressureWatch;
  readonly #chores = new SingleFlight<void>();
  #decision: Decision;
  #handingOver: Hold | undefined;
  #battery: { isOn: boolean; bySystem?: boolean } = { isOn: false };
  #retrievals = { running: 0, endedAt: Number.NEGATIVE_INFINITY };
  #ticker: Timer | undefined;
  #ticks = 0;
  #tickedAt: number;
  #wokeAt = 0;
  #donatedAt = Number.NEGATIVE_INFINITY;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#tickedAt = this.#parts.clock.now();
    this.traffic = new Traffic(parts.clock);
    this.#watch = new PressureWatch(
      parts,
      () => parts.donation.device,
      () => this.#review(),
    );
    this.#decision = this.#decide();
    parts.ring.rpc.pacing = this.traffic.pacing;
    parts.ring.members.events.on('changed', () => this.#review());
    parts.donation.events.on('changed', () => this.#review());
    this.traffic.events.on('donating', () => {
      this.#donatedAt = parts.clock.monotonic();
      this.#watchPressure();
    });
  }

  get paused(): boolean {
    return this.#decision.paused;
  }

  get holds(): Hold[] {
    return this.#decision.holds;
  }

  get view(): GovernorView {
    const { pause, ...limits } = this.#parts.settings.values;
    const { paused, pausedByUser, holds, limits: now } = this.#decision;
    return {
      limits: { ...limits, schedule: withIds(limits.schedule), freeSpaceFloorBytes: this.#parts.donation.floorBytes },
      ...{ now, paused, pausedByUser, holds, samples: [] },
      pausedUntil: (pausedByUser && pause?.until) || null,
    };
  }

  start(): void {
    this.#tickedAt = this.#parts.clock.now();
    this.#ticker = this.#parts.clock.setInterval(() => this.#tick(), TICK_MS).unref();
    this.#tick();
  }

  stop(): void {
    this.#parts.clock.clear(this.#ticker);
    this.#watch.stop();
  }

  async throttle(changes: Partial<Limits>): Promise<void> {
    const { schedule } = changes;
    this.#parts.settings.update({
      ...changes,
      ...(schedule && { schedule: withIds(schedule, this.#parts.clock.now()) }),
    });
    this.#review();
    if (changes.freeSpaceFloorBytes !== undefined) await this.#parts.donation.check();
  }

  pause(seconds?: number): void {
    this.#parts.settings.update({
      pause: { until: seconds ? Math.round(this.#parts.clock.now() + 1000 * seconds) : null },
    });
    this.#review();
  }

  resume(): void {
    this.#parts.settings.update({ pause: undefined });
    this.#review();
  }

  setOnBattery(isOn: boolean): void {
    this.#battery.isOn = isOn;
    this.#review();
  }

  /** The desktop and the gap between ticks both report one waking. */
  woke(): void {
    if (Math.abs(this.#parts.clock.now() - this.#wokeAt) < ASLEEP_MS) return;
    this.#wokeAt = this.#parts.clock.now();
    this.#parts.log.info({}, 'Woke; rejoining the ring');
    this.#chore('rejoin', () => rejoin(this.#parts.ring));
  }

  /** Call with 1 when the owner begins to read, and with -1 after. */
  retrieving(change: 1 | -1): void {
    const wasRetrieving = this.#isRetrieving();
    this.#retrievals = { running: this.#retrievals.running + change, endedAt: this.#parts.clock.monotonic() };
    if (change > 0 && !wasRetrieving) this.#review();
  }

  /** While `text` is set, the donor takes nothing new. */
  handingOver(text: string | undefined): void {
    this.#handingOver = text === undefined ? undefined : { cause: 'handing-over', text };
    this.#review();
  }

  /**
   * Await it before each step of work that nobody is waiting for, such as repair.
   * Turns are rare while the owner is busy and rarer in a pause, but they come, so that the work still ends.
   */
  async untilBackgroundTurn(signal?: AbortSignal): Promise<void> {
    const startedAt = this.#parts.clock.monotonic();
    if (!this.paused) this.#watchPressure();
    for (;;) {
      const isBusy = this.#decision.backOff.up !== null || this.#retrievals.running > 0;
      const waitMs = this.paused ? BACKGROUND_TURN_MS.paused : isBusy ? BACKGROUND_TURN_MS.busy : 0;
      if (this.#parts.clock.monotonic() - startedAt >= waitMs) return;
      await this.#parts.clock.sleep(POLL_MS, { signal });
    }
  }

  /** The same reading of archives, held to the limits. What is read for another member stops at a pause. */
  paced(read: Archives['read']): Archives['read'] {
    const governor = this;
    return async function* (file, range, access) {
      const whose = access.onBehalf ? 'donated' : 'own';
      for await (const piece of governor.traffic.fromArchive(read(file, range, access), whose, access.signal)) {
        if (access.onBehalf && governor.paused) throw new LarderError('not-trusted', 'This member is paused.');
        yield piece;
      }
    };
  }

  #tick(): void {
    if (this.#parts.clock.now() - this.#tickedAt > ASLEEP_MS) this.woke();
    this.#tickedAt = this.#parts.clock.now();
    const isRare = this.#ticks++ % RARE_TICKS === 0;
    if (isRare) this.#chore('battery', () => this.#readBattery());
    if (isRare || !this.#isResting()) this.#chore('drive', () => this.#parts.donation.check());
    this.#review();
    this.#parts.sensors.memory.tick();
  }

  /** One that is slow, as on a sleepy drive, is waited for and not started again. */
  #chore(name: string, work: () => Promise<void>): void {
    const logged = () => work().catch((error) => this.#parts.log.warn({ err: error, chore: name }, 'A chore failed'));
    this.#chores.run(name, logged).catch(ignore);
  }

  /** The desktop reports the battery too. Whichever last saw a change is believed. */
  async #readBattery(): Promise<void> {
    const bySystem = await this.#parts.sensors.isOnBattery();
    if (bySystem === undefined || bySystem === this.#battery.bySystem) return;
    this.#battery.bySystem = bySystem;
    this.setOnBattery(bySystem);
  }

  #watchPressure(): void {
    if (this.#parts.settings.values.yieldToOwner) this.#watch.keepWatching();
  }

  #isResting(): boolean {
    const { clock, donation } = this.#parts;
    const { running, endedAt } = this.#retrievals;
    const unusedMs = clock.monotonic() - Math.max(endedAt, this.#donatedAt);
    return running === 0 && unusedMs > RESTING_AFTER_MS && donation.isAtEase;
  }

  #isRetrieving(): boolean {
    return (
      this.#retrievals.running > 0 || this.#parts.clock.monotonic() - this.#retrievals.endedAt < RETRIEVAL_LINGER_MS
    );
  }

  #decide(): Decision {
    const { settings, donation } = this.#parts;
    const { up, down } = this.traffic.limits;
    const circumstances = {
      limits: settings.values,
      pause: settings.values.pause,
      onBattery: this.#battery.isOn,
      pressure: this.#watch.pressure,
      cores: this.#watch.cores,
      isRetrieving: this.#isRetrieving(),
      atLimit: { up: up.hasHeldWithin(TICK_MS), down: down.hasHeldWithin(TICK_MS) },
      storeHolds: [this.#handingOver, donation.hold].filter((hold) => hold !== undefined),
    };
    return decide(circumstances, new Date(this.#parts.clock.now()));
  }

  #review(): void {
    const { ring, donor, settings, log } = this.#parts;
    const [before, decision] = [this.#decision, this.#decide()];
    this.#decision = decision;
    this.traffic.setRates(decision.limits, decision.backOff);
    this.#parts.sensors.priority.isLow = settings.values.lowPriority && !this.#isRetrieving();
    // Alone, a member donates only to its owner.
    donor.isPaused = decision.paused && ring.members.all().length > 1;
    // Without the catalog it cannot tell which chunks must never be evicted.
    const { isArriving } = ring.presence.detailsOf(ring.peerId);
    donor.isWilling = !donor.isPaused && this.#handingOver === undefined && !isArriving;
    // A batch job's client may be gone at any moment.
    ring.reach.setRelaying(settings.values.relay && !ring.members.profileOf(ring.peerId).isClient);

    const told = ring.presence.detailsOf(ring.peerId);
    // A moment's back-off is over before the ring could make use of the news.
    const isBrief = this.#watch.pressure.isBrief && !decision.paused;
    const standing = describeStanding(isBrief ? { ...decision, backOff: {} } : decision);
    if (Object.entries(standing).some(([key, value]) => told[key] !== value)) {
      ring.presence.describe(standing, { urgent: true });
    }
    if (JSON.stringify(before) === JSON.stringify(decision)) return;
    const causes = ({ holds }: Decision) => holds.map(({ cause }) => cause).join();
    if (causes(before) !== causes(decision)) log.info({ holds: causes(decision) }, 'The governor changed course');
    this.events.emit('changed');
  }
}
