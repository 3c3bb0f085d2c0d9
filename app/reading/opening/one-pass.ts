import type { Ring } from '../../../p2p/ring.ts';
import type { RemoteFile } from '../../archives/source.ts';
import { hashOf, isPrivate, randomId } from '../../catalog/ids.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import { sendChunk } from '../../ring/donor/send-chunk.ts';
import { inChunks } from '../../ring/fetching/archive-chunks.ts';
import type { Replicas } from '../../ring/metadata/replicas.ts';
import { askOffers, place } from '../../ring/placement/placer.ts';
import type { Store } from '../../store/store.ts';
import type { Progress } from '../progress.ts';

const CHUNKS_IN_WAVE = 8;

export interface OnePassParts {
  ring: Ring;
  store: Store;
  replicas: Replicas;
}

/** With no size, or nothing to tell its states apart, a file has no chunk addresses until it has been read. */
export const needsOnePass = ({ size, validator, checksum }: RemoteFile) =>
  size === undefined || (size > 0 && validator === undefined && checksum === undefined);

/** Reads the file from start to end under a random id, recording every hash and storing the chunks that fit. */
export async function fetchInOnePass(
  { ring, store, replicas }: OnePassParts,
  dataset: string,
  file: RemoteFile,
  pieces: AsyncIterable<Uint8Array>,
  { signal, advance }: Progress,
): Promise<ManifestFile> {
  const blob = randomId();
  const order = { dataset, isStaging: true, signal };
  const wave: { index: number; body: Uint8Array }[] = [];
  const firstTurn = Number.parseInt(blob.slice(0, 4), 16);
  let [chunks, size] = [0, 0];

  async function storeWave() {
    const taken = wave
      .splice(0)
      .map(({ index, body }) => ({ dataset, blob, index, position: index, hash: hashOf(body), body }));
    replicas.record(
      dataset,
      taken.map(({ index, hash }) => [blob, index, hash]),
    );
    if (isPrivate(dataset)) return Promise.all(taken.map((chunk) => store.put(chunk, chunk.body, 'local')));
    const offers = await askOffers(ring.rpc, dataset, ring.nearest(dataset));
    const wanted = taken.map(({ index, body }) => ({ ordinal: firstTurn + index, bytes: body.length, copies: 1 }));
    const { donors, release } = await place(ring.rpc, order, wanted, offers);
    return Promise.all(
      taken.map((chunk, at) => sendChunk(ring.rpc, order, chunk, chunk.body, donors[at] ?? [])),
    ).finally(release);
  }

  for await (const body of inChunks(pieces)) {
    size += body.length;
    advance(body.length, 'archive');
    if (wave.push({ index: chunks++, body }) === CHUNKS_IN_WAVE) await storeWave();
  }
  if (wave.length > 0) await storeWave();
  return { ...file, size, pass: blob };
}
