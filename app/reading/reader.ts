import { EventEmitter } from 'node:events';
import type { Run } from '../base/runs.ts';
import type { Layout } from '../catalog/layout.ts';
import type { FoundChunk } from './chunk-finder.ts';
import { spanOf } from './ranges/span.ts';
import { ReadAhead, type ReadOptions, type Shared } from './read-ahead.ts';

export type { Reading, ReadOptions } from './read-ahead.ts';

/** The one read path, for `get`, `cat`, the window and the gateway. */
export class Reader {
  readonly events: Shared['events'] = new EventEmitter();
  readonly #shared: Shared;

  constructor(parts: Shared['parts']) {
    this.#shared = { parts, events: this.events, underWay: new Set() };
  }

  /** For a caller that learns only as it goes how much it wants. It must close what it opens. */
  open(layout: Layout, options: ReadOptions): ReadAhead {
    return new ReadAhead(this.#shared, layout, options);
  }

  /** Yields the chunks in order, each checked, while later ones are still arriving. */
  async *chunks(layout: Layout, runs: Run[], options: ReadOptions, wantedBytes?: number): AsyncGenerator<FoundChunk> {
    const ahead = this.open(layout, options);
    try {
      ahead.want(runs, wantedBytes);
      for (let found = await ahead.take(); found; found = await ahead.take()) yield found;
    } finally {
      ahead.close();
    }
  }

  /** Bytes `start` up to `end` of one file. Only the chunks that hold them are read. */
  async *bytes(layout: Layout, fileIndex: number, [start, end]: Run, options: ReadOptions): AsyncGenerator<Uint8Array> {
    if (start >= end) return;
    const { run, partOf } = spanOf(layout, fileIndex, [start, end]);
    const files: Run = [fileIndex, fileIndex + 1];
    for await (const { ordinal, bytes } of this.chunks(layout, [run], { ...options, files }, end - start)) {
      yield bytes.subarray(...partOf(ordinal));
    }
  }
}
