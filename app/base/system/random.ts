import { randomBytes, randomInt } from 'node:crypto';
import type { Random } from '../../../p2p/ports.ts';

export const systemRandom: Random = {
  bytes: (length) => randomBytes(length),
  int: (least, end) => randomInt(least, end),
};
