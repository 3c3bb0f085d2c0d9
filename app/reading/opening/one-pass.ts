import type { Random } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { RemoteFile } from '../../archives/source.ts';
import { hashOf, isPrivate, randomId } from '../../catalog/ids.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import { inChunks } from '../../ring/fetching/archive-chunks.ts';
import type { Replicas } from '../../ring/metadata/replicas.ts';
import { copyChunks } from '../../ring/moving/mover.ts';
import { askOffers } from '../../ring/placement/placer.ts';
import type { Store } from '../../store/store.ts';
import type { Progress } from '../progress.ts';

const CHUNKS_IN_WAVE = 8;

export interface OnePassParts {
  random: Random;
  ring: Pick<Ring, 'clock' | 'nearest' | 'rpc'>;
  store: Store;
  replicas: Replicas;
}

/** With no size, or nothing to tell its states apart, a file has no chunk addresses until it has been read. */
export const needsOnePass = ({ size, validator, checksum }: RemoteFile) =>
  size === undefined || (size > 0 && validator === undefined && checksum === undefined);

/** Reads the file from start to end under a random id, recording every hash and storing the chunks that fit. */
export async function fetchInOnePass(
  { random, ring, store, replicas }: OnePassParts,
  dataset: string,
  file: RemoteFile,
  pieces: AsyncIterable<Uint8Array>,
  { signal, advance }: Progress,
): Promise<ManifestFile> {
  const blob = randomId(random);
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
    return copyChunks(ring.rpc, {
      order,
      wanted: taken.map((chunk) => ({ ordinal: firstTurn + chunk.index, bytes: chunk.body.length, copies: 1, chunk })),
      rooms: await askOffers(ring, dataset, ring.nearest(dataset)),
      load: (placed) => placed.values().map((wanted) => ({ wanted, chunk: wanted.chunk, bytes: wanted.chunk.body })),
    });
  }

  for await (const body of inChunks(pieces)) {
    size += body.length;
    advance(body.length, 'archive');
    if (wave.push({ index: chunks++, body }) === CHUNKS_IN_WAVE) await storeWave();
  }
  if (wave.length > 0) await storeWave();
  return { ...file, size, pass: blob };
}
