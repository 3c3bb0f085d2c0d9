// Seeded fuzzing: each parser either understands its input or refuses it in words, and never does anything else.

import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import { generateKeyPair } from '@libp2p/crypto/keys';
import * as fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseChecksum } from '../../../app/base/checksum.ts';
import { parseSize } from '../../../app/base/sizes.ts';
import { hashOf } from '../../../app/catalog/ids.ts';
import { isSafePath, unpackManifest } from '../../../app/catalog/manifest.ts';
import { isName, nameFrom, parseName } from '../../../app/catalog/names.ts';
import { parseCount, parseDuration, parsePercent, parseRange } from '../../../app/clients/cli/parsing.ts';
import { MAGIC, OPTION, u16, u32, u64 } from '../../../app/services/disks/nbd/wire.ts';
import { NbdServer } from '../../../app/services/disks/system/nbd-server.ts';
import { parseRanges } from '../../../app/services/gateway/ranges.ts';
import { CodedError } from '../../../p2p/errors.ts';
import { Signer } from '../../../p2p/log/signing.ts';
import { readInvitation, writeInvitation } from '../../../p2p/members/invitation.ts';
import { Channel } from '../../../p2p/wire/channel.ts';
import { encodeFrame, FrameReader, MAX_BODY_BYTES, MAX_HEADER_BYTES } from '../../../p2p/wire/frames.ts';
import { clock } from '../../support/machine.ts';
import { connectNbd } from '../../support/nbd-client.ts';
import { MiB, scratchFolder } from '../../support/scratch.ts';

const check = (property, numRuns = 500) => fc.assert(property, { seed: 1, numRuns });
const textOf = (...pieces) =>
  fc.array(fc.oneof(fc.constantFrom(...pieces), fc.nat().map(String)), { maxLength: 6 }).map((all) => all.join(''));
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });

function edited(bytes, changes) {
  const copy = Buffer.from(bytes);
  for (const [at, byte] of changes) copy[at % copy.length] = byte;
  return copy;
}

/** Undefined if it was refused. */
function attempt(parse, input) {
  try {
    return parse(input);
  } catch (error) {
    if (!(error instanceof CodedError)) throw error;
  }
}

describe('wire messages', () => {
  const frame = (header, body) => Buffer.concat(encodeFrame({ header, body }).filter(Boolean));

  function openChannel(dispatch = async function* () {}) {
    const line = { sent: [], isClosed: false };
    const replies = new FrameReader(({ header }) => line.sent.push(header));
    const pipe = {
      listen: ({ data }) => Object.assign(line, { receive: data }),
      send: (parts) => parts.forEach((part) => void replies.push(part)),
      close: () => Object.assign(line, { isClosed: true }),
    };
    return Object.assign(line, { channel: new Channel(clock, pipe, { dispatch }) });
  }

  test('frames arrive as they were sent, however the stream is cut', () => {
    const message = fc.record({
      header: fc.dictionary(fc.stringMatching(/^[a-z]{1,5}$/), fc.oneof(fc.nat(), fc.string()), {
        noNullPrototype: true,
      }),
      body: fc.uint8Array(),
    });
    check(
      fc.property(fc.array(message), fc.integer({ min: 1, max: 40 }), (messages, step) => {
        const stream = Buffer.concat(messages.map(({ header, body }) => frame(header, body)));
        const arrived = [];
        const reader = new FrameReader(({ header, body }) =>
          arrived.push({ header, body: Uint8Array.from(body ?? []) }),
        );
        for (let at = 0; at < stream.length; at += step) reader.push(stream.subarray(at, at + step));
        expect(arrived).toEqual(messages.map((each) => ({ ...each })));
      }),
      200,
    );
  });

  test('a damaged stream never throws into the lane', () => {
    const types = ['call', 'reply', 'fail', 'end', 'cancel', 'ping'];
    const sound = Buffer.concat(
      types.map((type, id) =>
        frame({ type, id, name: 'a/1', value: [{ a: 1 }], code: 'c', message: 'm' }, Buffer.of(1)),
      ),
    );
    const outcomes = new Set();
    check(
      fc.property(edits, (changes) => {
        const line = openChannel();
        line.receive(edited(sound, changes));
        outcomes.add(line.isClosed);
        line.channel.close();
      }),
    );
    expect(outcomes).toEqual(new Set([true, false]));
  });

  test.each([
    ['a header past the limit', Buffer.concat([u32(MAX_HEADER_BYTES + 1), u32(0)])],
    ['a body past the limit', Buffer.concat([u32(1), u32(MAX_BODY_BYTES + 1)])],
    ['a million nested lists', Buffer.concat([u32(1e6), u32(0), Buffer.alloc(1e6, 0x81)])],
    ['a list that claims four billion items', Buffer.concat([u32(5), u32(0), Buffer.of(0x9a, 255, 255, 255, 255)])],
  ])('%s ends the connection', (_what, bytes) => {
    const line = openChannel();
    line.receive(bytes);
    expect(line.isClosed).toBe(true);
  });

  test('calls past the limit are refused, and the rest stay open', async () => {
    const line = openChannel(async function* () {
      yield await new Promise(() => {});
    });
    for (let id = 0; id < 4100; id++) line.receive(frame({ type: 'call', id, name: 'a/1', value: null }));
    expect(line.sent.map(({ id, code }) => [id, code])).toEqual([4096, 4097, 4098, 4099].map((id) => [id, 'refused']));
    line.channel.close();
  });
});

test('an invitation that is mistyped or cut is refused, or else means what it did', async () => {
  const signer = new Signer(await generateKeyPair('Ed25519'));
  const contacts = [{ peerId: signer.peerId, addresses: ['/ip4/127.0.0.1/tcp/4100'] }];
  const keys = { ringKey: new Uint8Array(32), founderTag: new Uint8Array(16) };
  const code = writeInvitation({ ...keys, expiresAt: 1000, removals: 0, contacts }, signer);
  const read = (text) => attempt((each) => readInvitation(each, 0), text);
  const meant = read(code);
  expect(meant.contacts).toEqual(contacts);
  check(
    fc.property(fc.nat(code.length), fc.nat(3), fc.string({ maxLength: 3 }), (at, lost, typed) => {
      const ticket = read(code.slice(0, at) + typed + code.slice(at + lost));
      if (ticket) expect({ ...ticket, code }).toEqual(meant);
    }),
  );
  expect(() => readInvitation(code.replace('larder1', 'larder2'), 0)).toThrow(/newer Larder/);
});

test('a manifest is refused, or holds only safe paths', () => {
  const unpack = (text) => unpackManifest({ id: hashOf(text).slice(0, 32), packed: deflateSync(text) });
  const file = fc.record({
    path: textOf('a', '/', '..', '.', '\\', '\0'),
    url: fc.constant(''),
    size: fc.oneof(fc.nat(), fc.jsonValue()),
    ranged: fc.boolean(),
  });
  check(
    fc.property(fc.array(file, { maxLength: 2 }), (files) => {
      for (const { path, size } of attempt(unpack, JSON.stringify({ format: 1, isTree: true, files }))?.files ?? []) {
        expect(isSafePath(path) && join('/root', path).startsWith('/root/') && size >= 0).toBe(true);
      }
    }),
  );
  expect(() => unpack('['.repeat(1e6))).toThrow(/damaged/);
  expect(() => unpack('{"format":3}')).toThrow(/newer Larder/);
});

describe('what users type', () => {
  const typed = textOf(
    '.',
    '-',
    ' ',
    'e9',
    'GB',
    'TiB',
    'k',
    'P',
    'h',
    'w',
    '%',
    '99999999999999999999',
    'NaN',
    '٣',
    ',',
  );

  test.each([parseSize, parseDuration, parsePercent, parseCount])('%o gives a usable number or refuses', (parse) =>
    check(
      fc.property(typed, (text) => {
        const value = attempt(parse, text) ?? 0;
        return value >= 0 && value <= Number.MAX_SAFE_INTEGER;
      }),
    ),
  );

  test('a range lies inside its file', () =>
    check(
      fc.property(textOf('-', '-', ',', ' ', '99999999999999999999'), fc.nat(), (text, size) => {
        const { start = 0, end = start } = attempt(parseRange, text) ?? {};
        expect(Number.isSafeInteger(end) && start <= end).toBe(true);
        for (const [first, last] of parseRanges(`bytes=${text}`, size) ?? []) {
          expect(0 <= first && first < last && last <= size).toBe(true);
        }
      }),
      2000,
    ));

  test('a name can be part of a key, and a checksum names its algorithm', () =>
    check(
      fc.property(
        fc.oneof(fc.string({ unit: 'binary' }), textOf('/', '@', '..', 'md5:', 'doi:', 'a'.repeat(32))),
        (text) => {
          expect(isName(nameFrom(text))).toBe(true);
          expect(attempt(parseName, text) ?? '').not.toMatch(/[/@\p{Cc}]/u);
          expect(attempt(parseChecksum, text) ?? 'md5:0').toMatch(/^(md5|sha\d+):[0-9a-f]+$/);
        },
      ),
    ));
});

test('no NBD client can reach outside the disk or harm the server', async () => {
  const path = join(scratchFolder(onTestFinished), 'disk.sock');
  const [mistakes, size] = [[], MiB];
  let served = 0;
  const within = (result) => async (offset, length) => {
    const bytes = length.length ?? length;
    if (!(offset >= 0 && offset + bytes <= size)) mistakes.push([offset, bytes]);
    served++;
    return result?.(bytes);
  };
  const device = {
    ...{ size, preferredBytes: 4096, flush: async () => {}, write: within(), zero: within() },
    read: within((length) => [Buffer.alloc(length)]),
    extents: within((length) => [{ length, isHole: true }]),
  };
  const server = await NbdServer.listen({
    device,
    name: 'd',
    path,
    clientsChanged() {},
    failed: (error) => mistakes.push(error),
  });
  onTestFinished(() => server.close());
  const option = (type, ...data) => [u64(MAGIC.option), u32(type), u32(Buffer.concat(data).length), ...data];
  const request = (command, ...data) => [
    u32(MAGIC.request),
    u16(0),
    u16(command),
    u64(1),
    u64(size - 8),
    u32(4),
    ...data,
  ];
  const session = Buffer.concat([
    u32(3),
    ...option(OPTION.structuredReply),
    ...option(OPTION.setMetaContext, u32(0), u32(1), u32(15), Buffer.from('base:allocation')),
    ...option(OPTION.go, u32(0), u16(0)),
    ...[0, 3, 4, 6, 7].flatMap((command) => request(command)),
    ...request(1, u32(7)),
  ]);
  await check(
    fc.asyncProperty(edits, async (changes) => {
      const socket = connect(path).on('error', () => {});
      await once(socket.end(edited(session, changes)).resume(), 'close').catch(() => {});
      expect(mistakes).toEqual([]);
    }),
    400,
  );
  expect(served).toBeGreaterThan(100);
  const client = await connectNbd(path);
  expect(await client.read(0, 4)).toEqual(Buffer.alloc(4));
  await client.close();
});
