import { RingError } from '../../../../p2p/errors.ts';
import { sum } from '../../../base/runs.ts';
import { fragmentRuns } from '../coding/coder.ts';
import type { DiskHost } from '../ports.ts';
import { MAC_BYTES, MAX_BLOB_BYTES, NO_BODY, type Recipe, Refusal, recordBytesOf, transfers } from '../protocol.ts';

/** Second-level coding: makes a new share by XORing fragments of other shares. It takes no key, and reveals none. */
export async function recombine({ network, coders }: DiskHost, recipe: Recipe, macs: Uint8Array): Promise<Buffer> {
  const { fragmentBytes, sources, picks, masks, indexes } = recipe;
  const records = Math.max(...indexes) + 1;
  const widest = Math.max(masks.length, ...sources.map(({ fragments }) => fragments));
  const available = sum(sources, ({ fragments }) => fragments);
  const isSound =
    records * recordBytesOf(widest, fragmentBytes) <= MAX_BLOB_BYTES &&
    picks.every((pick) => pick < available) &&
    [0, indexes.length * MAC_BYTES].includes(macs.length);
  if (!isSound) throw new RingError('bad-message', 'The recipe for a share does not add up.');

  const fetched = await Promise.all(
    sources.map(async ({ donor, handle, id, fragments }) => {
      const stride = recordBytesOf(fragments, fragmentBytes);
      const header = { handle, id, offset: 0, length: records * stride };
      const { body = NO_BODY } = await network.rpc.callBytes(donor, transfers.get, { header });
      if (body.length !== header.length) throw new Refusal('not-held', 'A share to recombine is too short.');
      return fragmentRuns(body, stride, fragments, fragmentBytes);
    }),
  );
  const coder = await coders.for(fragmentBytes);
  const load = coder.loader(picks.map((pick) => fetched.flat()[pick]));
  const combine = coder.encoder(masks);
  const recordBytes = recordBytesOf(masks.length, fragmentBytes);
  const share = Buffer.alloc(records * recordBytes);
  indexes.forEach((index, position) => {
    load(index);
    share.set(combine(), index * recordBytes);
    share.set(macs.subarray(position * MAC_BYTES, (position + 1) * MAC_BYTES), (index + 1) * recordBytes - MAC_BYTES);
  });
  return share;
}
