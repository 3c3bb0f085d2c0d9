import { successes } from '../../../p2p/async.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import type { NewChunk } from '../../store/store.ts';
import { putChunk } from './protocol.ts';

/** Returns the donors that took the chunk. */
export async function sendChunk(
  rpc: Rpc,
  { isStaging, isSpare, signal }: { isStaging: boolean; isSpare?: boolean; signal: AbortSignal },
  { dataset, blob, index, hash, position }: NewChunk,
  body: Uint8Array,
  donors: string[],
): Promise<string[]> {
  const header = { dataset, blob, index, hash, position, isStaging, isSpare };
  const send = async (donor: string) =>
    (await rpc.callBytes(donor, putChunk, { header, body }, signal)).header ? [donor] : [];
  return (await successes(donors.map(send))).flat();
}
