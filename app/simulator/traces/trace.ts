import { sum } from '../../base/runs.ts';

export interface Access {
  id: string;
  bytes: number;
  /** Without it, requests are a second apart. */
  timeMs?: number;
  /** The measured time to fetch it from its archive. */
  costSeconds?: number;
  /** The member that asked. */
  reader?: string;
}

export type Trace = readonly Access[];

export const timeOf = (access: Access, index: number) => access.timeMs ?? index * 1000;

/** The size of a cache that never evicts. */
export function footprintOf(trace: Trace): number {
  const sizes = new Map<string, number>();
  for (const { id, bytes } of trace) if (!sizes.has(id)) sizes.set(id, bytes);
  return sum(sizes.values());
}
