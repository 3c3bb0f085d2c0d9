import { realpath, rm, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { AgentClient } from '../../api/client.ts';
import type { Feed, FeedItems, FeedRequest, GetRequest } from '../../api/contract.ts';
import { decodeDelivery, type Heading } from '../../api/delivery.ts';
import { newTransfer } from '../../api/new-transfer.ts';
import type { Transfer } from '../../api/views.ts';
import { type Attributes, mendAttributes } from '../../base/attributes.ts';
import { Displacer, haveSameBytes, onClashOf, savedBeside } from '../../base/displacing.ts';
import { LarderError } from '../../base/errors.ts';
import { labelled, localNamer } from '../../base/local-names.ts';
import { checkWritable, noRoom, roomOnDrive } from '../../base/room.ts';
import { formatSize } from '../../base/sizes.ts';
import { systemClock } from '../../base/system/clock.ts';
import { systemFiles } from '../../base/system/files.ts';
import { systemRandom } from '../../base/system/random.ts';
import { save } from '../../reading/delivery/save.ts';

const REPORT_EVERY_MS = 200;

/** Not `systemMachine`, which would have every command load SQLite. */
const machine = { clock: systemClock, random: systemRandom, disk: systemFiles };

/** For a user of a shared server. Retrievals are written by this process, with the user's own rights. */
export class GuestClient extends AgentClient {
  override follow<F extends Feed>(
    feed: F,
    request: FeedRequest<F>,
    signal?: AbortSignal,
  ): AsyncGenerator<FeedItems[F]> {
    const isGet = feed === 'runTransfer' && 'kind' in request && request.kind === 'get';
    if (!isGet) return super.follow(feed, request, signal);
    return this.#get(request as GetRequest, signal) as AsyncGenerator<FeedItems[F]>;
  }

  async *#get(
    { kind: _, ref, path, folder = '', checksum, onClash, include, exclude, ...others }: GetRequest,
    signal?: AbortSignal,
  ): AsyncGenerator<Transfer> {
    const [option] = Object.entries(others).find(([, value]) => value !== undefined) ?? [];
    if (option) throw new LarderError('forbidden', `This machine's shared agent takes no --${option}. Leave it out.`);
    const hangUp = new AbortController();
    const transfer = newTransfer(ref, Date.now());
    const seconds = () => (Date.now() - transfer.createdAt) / 1000;
    try {
      const either = signal ? AbortSignal.any([signal, hangUp.signal]) : hangUp.signal;
      const delivery = await decodeDelivery(await this.delivery({ ref, checksum, include, exclude }, either));
      const { name, version, bytes } = delivery.heading;
      const { target, taken } = await placeFor(delivery.heading, path, folder);
      const room = await roomOnDrive(systemFiles, target, !delivery.heading.isOneFile);
      if (room && bytes > room.bytes) {
        await checkWritable(systemFiles, target);
        throw noRoom(`"${name}" needs ${formatSize(bytes)}`, room);
      }
      Object.assign(transfer, { label: name, totalBytes: bytes });
      let reportedAt = 0;
      let attributes: Attributes = {};
      const displacer = new Displacer(machine, onClashOf({ onClash, path }), (notice) => transfer.notices.push(notice));
      for await (const part of save(machine, delivery, target, { displacer })) {
        attributes = part;
        transfer.doneBytes += part.bytes.length;
        transfer.from[part.from] += part.bytes.length;
        if (Date.now() - reportedAt < REPORT_EVERY_MS) continue;
        reportedAt = Date.now();
        yield { ...transfer, bytesPerSecond: transfer.doneBytes / Math.max(seconds(), 0.001) };
      }
      displacer.finish();
      const twin = await twinOf(target, taken);
      if (twin) await Promise.all([rm(target), mendAttributes(systemFiles, twin, attributes)]);
      const [wanted] = taken;
      if (wanted && twin !== wanted) transfer.notices.push(savedBeside(wanted, twin ?? target));
      const result = {
        name,
        version,
        bytes,
        seconds: seconds(),
        from: transfer.from,
        path: twin ?? target,
        problems: [],
        isPrivate: false,
      };
      yield { ...transfer, state: 'done', result };
    } finally {
      hangUp.abort();
    }
  }
}

/** When the user names only the folder, the files that have taken the name are not ours to replace. */
async function placeFor({ isOneFile, ownName }: Heading, path: string | undefined, folder: string) {
  const existing = path === undefined ? undefined : await stat(path).catch(ignore);
  const taken: string[] = [];
  if (path !== undefined && !(isOneFile && (path.endsWith(sep) || existing?.isDirectory()))) {
    if (existing && !(isOneFile ? existing.isFile() : existing.isDirectory())) {
      throw new LarderError('disk', `${path} is not a ${isOneFile ? 'plain file' : 'folder'}. Choose another path.`);
    }
    return { target: existing ? await realpath(path) : path, taken };
  }
  const wanted = join(path ?? folder, localNamer(process.platform)(ownName));
  let target = wanted;
  while (isOneFile && (await stat(target).catch(ignore))) target = labelled(wanted, taken.push(target) + 1);
  return { target, taken };
}

async function twinOf(path: string, others: string[]): Promise<string | undefined> {
  for (const other of others) if (await haveSameBytes(systemFiles, path, other)) return other;
  return undefined;
}
