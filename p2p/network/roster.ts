import type { EventEmitter } from 'node:events';

/** What the lanes need to know of the ring's membership. */
export interface Roster {
  readonly events: EventEmitter<{ changed: [] }>;
  has(peerId: string): boolean;
  profileOf(peerId: string): { addresses: string[] };
}
