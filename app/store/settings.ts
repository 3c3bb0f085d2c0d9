import { z } from 'zod';

export const donationSettings = z.object({
  donatedBytes: z.int().nonnegative().optional(),
  donationChosen: z.boolean().default(false),
  /** So that one large read cannot fill a donor with copies of what the ring already has. */
  localSharePercent: z.number().min(0).max(100).default(25),
  /** By default `store` in the agent's directory. */
  storeDir: z.string().optional(),
  /** Set while a store exists, so that its absence is noticed. */
  storeMark: z.object({ id: z.string(), folder: z.string() }).optional(),
});

type Values = z.infer<typeof donationSettings>;

export interface DonationSettings {
  readonly values: Values;
  update(changes: Partial<Values>): void;
}
