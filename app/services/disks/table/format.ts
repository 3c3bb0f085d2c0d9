// The sector table as donors keep it: a small sealed root that lists sealed pages of changes.
import { decode, encode } from 'cborg';
import { z } from 'zod';
import { bytesSchema, countSchema as count } from '../../../../p2p/wire/procedure.ts';
import { LarderError } from '../../../base/errors.ts';
import type { Row } from '../coding/soliton.ts';
import type { DiskKeys } from '../keys.ts';
import type { Links } from '../links.ts';
import { blobId, type SealedRoot } from '../protocol.ts';
import type { Change, Share } from './sector-table.ts';

const FORMAT = 1;
const binary = bytesSchema();
const peers = z.array(z.string());

const header = z.object({
  name: z.string(),
  bytes: count,
  sectorBytes: count,
  tolerance: count,
  createdAt: count,
  /** The recorded set: they hold the shares, and a majority of them holds the table. */
  donors: peers,
  /** While the set changes, the set to come. Both must then give a majority. */
  nextDonors: peers.nullable(),
  /** No longer in the set, and not yet told so. */
  formerDonors: peers,
});
export type Header = z.infer<typeof header>;

const root = z.object({ header, writer: z.string(), pages: z.array(blobId), latestChanges: binary });
export type Root = z.infer<typeof root>;

const rootContext = ({ epoch, sequence }: Omit<SealedRoot, 'sealed'>) => `root ${epoch} ${sequence}`;

export function sealRoot({ keys, random, epoch }: Links, sequence: number, content: Root): SealedRoot {
  const plain = encode({ format: FORMAT, ...content });
  return { epoch, sequence, sealed: keys.sealTable(random, rootContext({ epoch, sequence }), plain) };
}

export function openRoot(keys: DiskKeys, sealedRoot: SealedRoot): Root | undefined {
  const plain = keys.openTable(rootContext(sealedRoot), sealedRoot.sealed);
  if (plain === undefined) return undefined;
  const content = decode(plain);
  if (content.format === FORMAT) return root.parse(content);
  throw new LarderError('newer-format', 'This disk was written by a newer Larder. Update Larder to open it.');
}

export const pageContext = (id: string) => `page ${id}`;

// Donors and codes recur in every segment, so a page lists each once. Sector numbers are stored as differences.
const packedShares = z.array(z.tuple([binary, count, count]));
const page = z.tuple([
  peers,
  z.array(z.array(z.int32())),
  z.array(
    z.union([
      z.tuple([z.literal('add'), count, binary, z.array(z.int()), packedShares]),
      z.tuple([z.literal('shares'), count, packedShares]),
      z.tuple([z.literal('trim'), count, count]),
    ]),
  ),
]);

const toBytes = (hex: string) => Buffer.from(hex, 'hex');
const toHex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

function numberIn<T>(numbers: Map<T, number>, item: T): number {
  if (!numbers.has(item)) numbers.set(item, numbers.size);
  return numbers.get(item) ?? 0;
}

export function encodeChanges(changes: readonly Change[]): Uint8Array {
  const donors = new Map<string, number>();
  const codes = new Map<readonly Row[], number>();
  const pack = (shares: readonly Share[]) =>
    shares.map(({ id, donor, rows }) => [toBytes(id), numberIn(donors, donor), numberIn(codes, rows)]);
  const packed = changes.map((change) => {
    if (change.kind === 'trim') return [change.kind, change.start, change.end];
    if (change.kind === 'shares') return [change.kind, change.generation, pack(change.shares)];
    const steps = change.sectors.map((sector, index) => sector - (change.sectors[index - 1] ?? 0));
    return [change.kind, change.generation, toBytes(change.salt), steps, pack(change.shares)];
  });
  return encode([[...donors.keys()], [...codes.keys()], packed]);
}

export function decodeChanges(bytes: Uint8Array): Change[] {
  const [donors, codes, packed] = page.parse(decode(bytes));
  const unpack = (shares: z.infer<typeof packedShares>) =>
    shares.map(([id, donor, code]) => ({ id: toHex(id), donor: donors[donor] ?? '', rows: codes[code] ?? [] }));
  return packed.map((change): Change => {
    if (change[0] === 'trim') return { kind: 'trim', start: change[1], end: change[2] };
    if (change[0] === 'shares') return { kind: 'shares', generation: change[1], shares: unpack(change[2]) };
    const [kind, generation, salt, steps, shares] = change;
    const sectors: number[] = [];
    for (const step of steps) sectors.push((sectors.at(-1) ?? 0) + step);
    return { kind, generation, salt: toHex(salt), sectors, shares: unpack(shares) };
  });
}
