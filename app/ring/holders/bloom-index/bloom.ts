/** Two independent 32-bit hashes, from which every probe is derived. */
export type KeyHash = readonly [first: number, step: number];

const SATURATED = 255;

function avalanche(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/** Part of the wire protocol. It resists no attacker: a filter is only a hint. */
export function hashKey(key: string): KeyHash {
  let first = 0x811c9dc5;
  let step = 0x9747b28c;
  for (let index = 0; index < key.length; index++) {
    const code = key.charCodeAt(index);
    first = Math.imul(first ^ code, 0x01000193);
    step = Math.imul(step ^ code, 0x5bd1e995);
    step ^= step >>> 15;
  }
  return [avalanche(first), avalanche(step) | 1];
}

const slotOf = (hash: KeyHash, probe: number, slots: number) => ((hash[0] + Math.imul(probe, hash[1])) >>> 0) % slots;

/** The plain filter that other members hold: one bit for each counter. */
export class BloomFilter {
  readonly bits: Uint8Array;
  readonly probes: number;

  constructor(bits: Uint8Array, probes: number) {
    this.bits = bits;
    this.probes = probes;
  }

  mayHave(hash: KeyHash): boolean {
    const slots = this.bits.length * 8;
    for (let probe = 0; probe < this.probes; probe++) {
      const slot = slotOf(hash, probe, slots);
      if (((this.bits[slot >>> 3] ?? 0) & (1 << (slot & 7))) === 0) return false;
    }
    return true;
  }

  flip(slot: number): void {
    this.bits[slot >>> 3] = (this.bits[slot >>> 3] ?? 0) ^ (1 << (slot & 7));
  }
}

export class CountingBloomFilter extends BloomFilter {
  readonly #counters: Uint8Array;

  constructor(slots: number, probes: number) {
    super(new Uint8Array(Math.ceil(slots / 8)), probes);
    this.#counters = new Uint8Array(this.bits.length * 8);
  }

  /** Returns the slots whose bits flipped. */
  add(hash: KeyHash): number[] {
    return this.#count(hash, 1);
  }

  /** Only for a key that was added. Returns the slots whose bits flipped. */
  remove(hash: KeyHash): number[] {
    return this.#count(hash, -1);
  }

  #count(hash: KeyHash, change: 1 | -1): number[] {
    const flipped: number[] = [];
    for (let probe = 0; probe < this.probes; probe++) {
      const slot = slotOf(hash, probe, this.#counters.length);
      const before = this.#counters[slot] ?? 0;
      // A saturated counter has lost count, and lowering it could hide a key.
      if (before === SATURATED || before + change < 0) continue;
      this.#counters[slot] = before + change;
      if (before === 0 || before + change === 0) flipped.push(slot);
    }
    for (const slot of flipped) this.flip(slot);
    return flipped;
  }
}
