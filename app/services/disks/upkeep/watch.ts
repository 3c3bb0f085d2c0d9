import type { DiskContext } from '../volume/context.ts';

/** Long enough for a donor to restart. */
const PATIENCE_MS = 5 * 60_000;
/** When the next loss would be one too many. */
const PATIENCE_AT_THE_LIMIT_MS = 10_000;
const RETRY_MS = 20_000;
const AFTER_WRITES_MS = 10_000;
const ROUTINE_MS = 10 * 60_000;

/** Decides when a donor that is away counts as lost, and when maintenance has cause to run. */
export class Watch {
  readonly #context: DiskContext;
  readonly #awaySince = new Map<string, number>();
  #lastRound = { situation: '', version: 0, at: 0 };

  constructor(context: DiskContext) {
    this.#context = context;
  }

  isLost(donor: string): boolean {
    const isAtTheLimit = this.#awaySince.size >= this.#context.ledger.header.tolerance;
    const awayMs = this.#context.clock.monotonic() - (this.#awaySince.get(donor) ?? Infinity);
    return (
      awayMs > (isAtTheLimit ? PATIENCE_AT_THE_LIMIT_MS : PATIENCE_MS) || !this.#context.links.members.isMember(donor)
    );
  }

  /** Call regularly. A round is taken to start whenever the answer is yes. */
  isRoundDue(hasFailed: boolean): boolean {
    const { links, ledger, damage } = this.#context;
    const { donors, tolerance } = ledger.header;
    const now = this.#context.clock.monotonic();
    const online = links.online(donors);
    const away = donors.filter((donor) => !online.includes(donor));
    for (const donor of this.#awaySince.keys()) if (!away.includes(donor)) this.#awaySince.delete(donor);
    for (const donor of away) if (!this.#awaySince.has(donor)) this.#awaySince.set(donor, now);
    const lost = away.filter((donor) => this.isLost(donor));
    const situation = [links.members.donors().sort(), away, lost, damage.found, tolerance].join(' ');
    const { version } = ledger.table;
    const last = this.#lastRound;
    const pauseMs = version !== last.version ? AFTER_WRITES_MS : hasFailed ? RETRY_MS : ROUTINE_MS;
    if (situation === last.situation && now - last.at < pauseMs) return false;
    this.#lastRound = { situation, version, at: now };
    return true;
  }
}
