import { hash } from 'node:crypto';
import { below, seededRandom, shuffled } from '../../../app/simulator/random.ts';

/** Each part of the world throws its own dice, so that leaving a step out of a story disturbs the others little. */
export class Dice {
  constructor(...name) {
    this.next = seededRandom(hash('sha256', name.join('/'), 'buffer').readUInt32BE());
  }

  below = (limit) => below(this.next, limit);
  between = (least, most) => least + this.next() * (most - least);
  chance = (probability) => this.next() < probability;
  pick = (items) => items[this.below(items.length)];
  shuffled = (items) => shuffled(this.next, items);

  /** A key of `weights`, with a chance in proportion to its value. */
  weighted(weights) {
    const entries = Object.entries(weights);
    let left = this.next() * entries.reduce((total, [, weight]) => total + weight, 0);
    for (const [key, weight] of entries) {
      left -= weight;
      if (left < 0) return key;
    }
    return entries[0][0];
  }

  /** As the agent's `Random`. */
  get port() {
    return {
      bytes: (length) => Buffer.from(Array.from({ length }, () => this.below(256))),
      int: (least, end) => least + this.below(end - least),
    };
  }
}
