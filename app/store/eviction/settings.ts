import { z } from 'zod';
import { DEFAULT_POLICY, POLICIES } from '../../api/policies.ts';

export const cachingSettings = z.object({
  policy: z.enum(POLICIES).default(DEFAULT_POLICY),
  prefixes: z.boolean().default(true),
  cooperation: z.boolean().default(true),
});

export type CachingSettings = z.infer<typeof cachingSettings>;
