import { EventEmitter } from 'node:events';
import type { Layout } from '../../catalog/layout.ts';
import type { Trimmed } from '../../store/eviction/eviction.ts';
import type { Timing } from '../homes/stopwatch.ts';

/** What the store and the homes tell caching, which is made after them. */
export class CacheEvents extends EventEmitter<{ trimmed: [Trimmed]; downloaded: [Layout, Timing] }> {}
