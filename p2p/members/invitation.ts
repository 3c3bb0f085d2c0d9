import { hash } from 'node:crypto';
import { multiaddr } from '@multiformats/multiaddr';
import { decode, encode } from 'cborg';
import { base32 } from 'multiformats/bases/base32';
import { z } from 'zod';
import { RingError } from '../errors.ts';
import { isSignedBy, peerIdOf, publicKeyOf, type Signer } from '../log/signing.ts';
import { bytesSchema, countSchema } from '../wire/procedure.ts';
import { ringRemedy, say, type Words } from '../words.ts';

// A code is this prefix, then in base32: a 16-bit length, the ticket in CBOR, and the issuer's signature.
const PREFIX = 'larder1';
const NEWER_CODE = /larder[2-9][a-z2-7]{100}/;
const PURPOSE = 'larder invitation 1';
const SIGNATURE_BYTES = 64;

const key = bytesSchema(32);
const contactSchema = z.tuple([key, z.array(bytesSchema()).max(8)]);
/** A `Ticket`'s fields in order, with the expiry in seconds. */
const ticketSchema = z.tuple([key, bytesSchema(16), countSchema, countSchema, z.tuple([contactSchema], contactSchema)]);

export interface Contact {
  peerId: string;
  addresses: string[];
}

export interface Ticket {
  ringKey: Uint8Array;
  /** Names the founder, from whom every admission descends. */
  founderTag: Uint8Array;
  expiresAt: number;
  /** How many members the issuer knew to have been removed. */
  removals: number;
  /** The first is the issuer. */
  contacts: [Contact, ...Contact[]];
}

/** A ticket with the code that it was read from. */
export type Invitation = Ticket & { code: string };

export const founderTagOf = (founder: string): Uint8Array => hash('sha256', founder, 'buffer').subarray(0, 16);

/** Letters and digits only, in either case, so that mail and chat have nothing to reformat. */
export function writeInvitation(
  { ringKey, founderTag, expiresAt, removals, contacts }: Ticket,
  signer: Signer,
): string {
  const packed = contacts.map(({ peerId, addresses }) => [
    publicKeyOf(peerId),
    addresses.slice(0, 8).map((address) => multiaddr(address).bytes),
  ]);
  const ticket = encode([ringKey, founderTag, Math.ceil(expiresAt / 1000), removals, packed]);
  const length = Buffer.alloc(2);
  length.writeUInt16BE(ticket.length);
  return PREFIX + base32.baseEncode(Buffer.concat([length, ticket, signer.sign([PURPOSE, ticket])]));
}

const refusal = (words: Words) => new RingError('bad-invitation', words);

/** Finds the code in pasted text, through line breaks, quote marks and the words around it. */
export function readInvitation(pasted: string, nowMs: number): Invitation {
  const letters = pasted.toLowerCase().replace(/[^a-z0-9]/g, '');
  const candidates = [...letters.matchAll(new RegExp(PREFIX, 'g'))].slice(0, 8);
  if (candidates.length === 0) {
    if (NEWER_CODE.test(letters))
      throw refusal('The invitation was made by a newer Larder. Upgrade Larder here to use it.');
    throw refusal(say`That is not an invitation: one starts with "${PREFIX}". ${ringRemedy.getInvitation}.`);
  }
  const ticket = candidates.map(({ index }) => unpack(letters.slice(index + PREFIX.length))).find(Boolean);
  if (ticket === undefined) {
    throw refusal('The invitation is mistyped or cut short. Copy the whole code again, or ask for a new one.');
  }
  if (ticket.expiresAt < nowMs) {
    const when = new Date(ticket.expiresAt).toLocaleString('en-GB', { dateStyle: 'long', timeStyle: 'short' });
    throw refusal(`The invitation expired on ${when}. Ask a member for a new one.`);
  }
  return ticket;
}

function unpack(letters: string): Invitation | undefined {
  try {
    const length = Buffer.from(base32.baseDecode(letters.slice(0, 8))).readUInt16BE();
    const digits = letters.slice(0, Math.ceil(((2 + length + SIGNATURE_BYTES) * 8) / 5));
    const bytes = base32.baseDecode(digits);
    const ticket = bytes.subarray(2, 2 + length);
    const [ringKey, founderTag, expirySeconds, removals, [issuer, ...others]] = ticketSchema.parse(decode(ticket));
    if (!isSignedBy(peerIdOf(issuer[0]), [PURPOSE, ticket], bytes.subarray(2 + length))) return undefined;
    const contacts: Ticket['contacts'] = [contactOf(issuer), ...others.map(contactOf)];
    return { ringKey, founderTag, expiresAt: expirySeconds * 1000, removals, contacts, code: PREFIX + digits };
  } catch {
    return undefined;
  }
}

function contactOf([publicKey, addresses]: z.infer<typeof contactSchema>): Contact {
  return { peerId: peerIdOf(publicKey), addresses: addresses.map((address) => multiaddr(address).toString()) };
}
