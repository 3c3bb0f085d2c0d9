// A delivery is files as one stream, for whoever is to write them: a guest's own process, or a lease.
import type { Attributes } from '../base/attributes.ts';
import type { BytesFrom } from './views.ts';

export interface Heading {
  name: string;
  version: string;
  bytes: number;
  isOneFile: boolean;
  /** What to call it when the user names only a folder. */
  ownName: string;
  /** An agent of release 0.1.0 sends none. */
  emptyFolders?: string[];
}

/** Parts come in order, and an empty file has one. */
export interface Part extends Attributes {
  path: string;
  fileBytes: number;
  from: keyof BytesFrom;
  bytes: Uint8Array;
}

export interface Delivery {
  heading: Heading;
  parts: AsyncIterable<Part>;
}

const NEWLINE = 10;
const line = (value: unknown) => Buffer.from(`${JSON.stringify(value)}\n`);

/** A line of JSON for the heading, and one before each part's bytes. */
export async function* encodeDelivery({ heading, parts }: Delivery): AsyncGenerator<Uint8Array> {
  yield line(heading);
  for await (const { bytes, ...part } of parts) {
    yield line({ ...part, length: bytes.length });
    yield bytes;
  }
}

export async function decodeDelivery(stream: AsyncIterable<Uint8Array>): Promise<Delivery> {
  const source = stream[Symbol.asyncIterator]();
  let held: Uint8Array = new Uint8Array();
  /** `endIn` says how much of the bytes at hand completes the value, or -1 if it goes on. */
  async function take(endIn: (bytes: Uint8Array, taken: number) => number): Promise<Buffer | undefined> {
    const pieces: Uint8Array[] = [];
    for (let taken = 0; ; ) {
      const end = endIn(held, taken);
      pieces.push(end < 0 ? held : held.subarray(0, end));
      if (end >= 0) {
        held = held.subarray(end);
        return Buffer.concat(pieces);
      }
      taken += held.length;
      const next = await source.next();
      if (next.done) return undefined;
      held = next.value;
    }
  }
  const takeLine = async () => JSON.parse(`${(await take((bytes) => bytes.indexOf(NEWLINE) + 1 || -1)) ?? null}`);
  async function* parts(): AsyncGenerator<Part> {
    try {
      for (let next = await takeLine(); next !== null; next = await takeLine()) {
        const { length, ...part } = next;
        const bytes = await take((some, taken) => (taken + some.length >= length ? length - taken : -1));
        if (bytes) yield { ...part, bytes };
      }
    } finally {
      await source.return?.();
    }
  }
  return { heading: await takeLine(), parts: parts() };
}
