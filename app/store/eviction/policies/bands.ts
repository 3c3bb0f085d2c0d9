const BANDS_PER_DOUBLING = 4;
const FURTHEST_DOUBLING = 64;

/**
 * LVCT and LCB-K value an entry as weight / age, an order that shifts as time passes. Among entries of like weight the
 * oldest is the least valuable, so a decision compares one entry a band, and is within 19% of the true minimum.
 */
export class Bands<Band extends { readonly size: number }> {
  readonly #bands = new Map<number, Band>();
  readonly #create: () => Band;

  constructor(create: () => Band) {
    this.#create = create;
  }

  of(weight: number): Band {
    const doublings = Math.max(-FURTHEST_DOUBLING, Math.min(FURTHEST_DOUBLING, Math.log2(weight)));
    const key = Math.round(doublings * BANDS_PER_DOUBLING);
    const band = this.#bands.get(key) ?? this.#create();
    this.#bands.set(key, band);
    return band;
  }

  /** The least valuable of the bands' candidates. */
  least<T>(candidateOf: (band: Band) => T | undefined, worth: (candidate: T) => number): T | undefined {
    let least: T | undefined;
    let leastWorth = Number.POSITIVE_INFINITY;
    for (const [key, band] of this.#bands) {
      if (band.size === 0) this.#bands.delete(key);
      const candidate = candidateOf(band);
      if (candidate === undefined) continue;
      const value = worth(candidate);
      if (least === undefined || value < leastWorth) {
        least = candidate;
        leastWorth = value;
      }
    }
    return least;
  }
}
