import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { coalesced } from '../../p2p/async.ts';
import type { Topic } from '../../p2p/network/gossip.ts';
import { formatDuration } from '../base/sizes.ts';
import { systemClock } from '../base/system/clock.ts';
import { Transient } from './failures.ts';
import type { SourceSettings } from './settings.ts';
import type { Access } from './source.ts';
import type { Reply } from './system/http/reply.ts';

const LONGEST_WAIT_MS = 15 * 60_000;
const MOST_HOSTS = 1000;
const TELL_EVERY_MS = 100;
/** So many seconds' worth of requests may go at once. */
const BURST_MS = 10_000;

/** Requests a minute that these services allow a guest, less the burst. A lab is often one address to them. */
const PUBLISHED_RATES: Record<string, number> = {
  'zenodo.org': 50,
  'api.figshare.com': 50,
  'huggingface.co': 550,
  'www.ebi.ac.uk': 2400,
};

const spendingSchema = z.object({
  /** A hash, since the name of a host may be private. */
  archive: z.string().max(32),
  /** The time that its latest requests use up at the allowed rate. */
  spentMs: z.number().min(0).max(LONGEST_WAIT_MS),
  /** How long the archive has asked to be left alone. */
  closedMs: z.number().min(0).max(LONGEST_WAIT_MS),
});

export type Spending = z.infer<typeof spendingSchema>;

/** What each member tells the others, so that all draw on one budget. */
export const SPENDING: Topic<Spending[]> = {
  name: 'archive-spending',
  schema: z.array(spendingSchema).max(MOST_HOSTS),
};

const keyOf = (host: string) => hash('sha256', host, 'base64url').slice(0, 16);

/** From Retry-After, or from the rate-limit headers that Zenodo and Hugging Face send. */
export function retryAfterMs(reply: Reply): number | undefined {
  const asked = reply.header('retry-after')?.trim();
  if (!asked) return untilResetMs(reply);
  const wait = /^[\d.]+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - archiveTime(reply);
  return Number.isNaN(wait) ? undefined : Math.max(wait, 0);
}

const archiveTime = (reply: Reply) => Date.parse(reply.header('date') ?? '') || Date.now();

/** Defined only once the allowance is spent. */
function untilResetMs(reply: Reply): number | undefined {
  const seconds = /\br=0;\s*t=(\d+)/.exec(reply.header('ratelimit') ?? '')?.[1];
  if (seconds !== undefined) return Number(seconds) * 1000;
  const reset = Number(reply.header('x-ratelimit-reset')) * 1000;
  if (reply.header('x-ratelimit-remaining') !== '0' || Number.isNaN(reset)) return undefined;
  const isDate = reset > 1e12;
  return Math.max(isDate ? reset - archiveTime(reply) : reset, 0);
}

/** One budget for each archive. When it tells one request to wait, all requests of the ring wait. */
export class RateBudget {
  readonly #settings: SourceSettings;
  readonly #accounts = new Map<string, { spentUntil: number; closedUntil: number }>();
  readonly #untold = new Map<string, Spending>();
  readonly #tellSoon: () => void;

  constructor(settings: SourceSettings, tellRing: (news: Spending[]) => void) {
    this.#settings = settings;
    this.#tellSoon = coalesced(systemClock, TELL_EVERY_MS, () => {
      tellRing([...this.#untold.values()].slice(0, MOST_HOSTS));
      this.#untold.clear();
    });
  }

  note(reply: Reply): void {
    // Zenodo sends Retry-After with successes too, where it means nothing.
    const wait = reply.status === 429 || reply.status === 503 ? retryAfterMs(reply) : untilResetMs(reply);
    if (wait) this.#record({ archive: keyOf(reply.url.host), spentMs: 0, closedMs: Math.min(wait, LONGEST_WAIT_MS) });
  }

  hear({ archive, spentMs, closedMs }: Spending): void {
    const now = Date.now();
    const { spentUntil = 0, closedUntil = 0 } = this.#accounts.get(archive) ?? {};
    if (this.#accounts.size >= MOST_HOSTS) this.#accounts.clear();
    this.#accounts.set(archive, {
      spentUntil: Math.min(Math.max(spentUntil, now) + spentMs, now + LONGEST_WAIT_MS),
      closedUntil: Math.max(closedUntil, now + closedMs),
    });
  }

  /** Returns when one more request may go to `host`. */
  async spend(host: string, access: Access): Promise<void> {
    const rate = this.#settings.values.rates[host] ?? PUBLISHED_RATES[host];
    if (!rate && this.#accounts.size === 0) return;
    const archive = keyOf(host);
    const left = () => {
      const { spentUntil = 0, closedUntil = 0 } = this.#accounts.get(archive) ?? {};
      return Math.max(closedUntil, rate ? spentUntil - BURST_MS : 0) - Date.now();
    };
    const deadline = Date.now() + LONGEST_WAIT_MS;
    const reason = `The archive ${host} is limiting requests`;
    if (left() > 0) access.onWait?.(`${reason}; trying again in ${formatDuration(left() / 1000)}`);
    while (left() > 0) {
      if (Date.now() > deadline) throw new Transient('busy', reason, left());
      await sleep(Math.min(left(), 100), undefined, { signal: access.signal });
      access.onAlive?.();
    }
    if (rate) this.#record({ archive, spentMs: 60_000 / rate, closedMs: 0 });
  }

  #record(spending: Spending): void {
    this.hear(spending);
    const { spentMs = 0, closedMs = 0 } = this.#untold.get(spending.archive) ?? {};
    this.#untold.set(spending.archive, {
      archive: spending.archive,
      spentMs: Math.min(spentMs + spending.spentMs, LONGEST_WAIT_MS),
      closedMs: Math.max(closedMs, spending.closedMs),
    });
    this.#tellSoon();
  }
}
