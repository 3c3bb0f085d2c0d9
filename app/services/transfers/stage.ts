import { ignore } from '../../../p2p/async.ts';
import type { Random } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { Presence } from '../../api/views.ts';
import { LarderError } from '../../base/errors.ts';
import { remedy, say } from '../../base/remedies.ts';
import { noRoom, type Room } from '../../base/room.ts';
import { inGroups, numbersIn, type Run, runsOf, sum } from '../../base/runs.ts';
import { formatSize } from '../../base/sizes.ts';
import { CHUNK_BYTES, isPrivate } from '../../catalog/ids.ts';
import type { Blob, Layout } from '../../catalog/layout.ts';
import { Checksums, checkIsForOneFile } from '../../reading/checksums.ts';
import { type DatasetRequest, isWhole, type Opened, type OpenedPage, pagesIn } from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import type { Progress } from '../../reading/progress.ts';
import type { Reader, ReadOptions } from '../../reading/reader.ts';
import { blamed, interestIn, StoredIn } from '../../reading/stored-in.ts';
import { TrustedHashes, type TrustParts } from '../../reading/trusted-hashes.ts';
import { spareLenders } from '../../ring/donor/sparing.ts';
import { errorOf, FileError, failureOf } from '../../ring/fetching/failure.ts';
import type { Fetcher } from '../../ring/fetching/fetcher.ts';
import type { HolderIndex } from '../../ring/holders/index/holder-index.ts';
import { donorsBeyond, findRoom, type RoomParts } from '../../ring/holders/room.ts';
import { isUnplaced, Locator } from '../../ring/homes/locator.ts';
import { WINDOW_CHUNKS } from '../../ring/homes/protocol.ts';
import { freeSuperseded, supersededChunks } from '../../ring/homes/superseded.ts';
import type { Views } from '../../ring/lending/views.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Replicas } from '../../ring/metadata/replicas.ts';
import { makeDurable } from '../../ring/moving/mover.ts';
import { checkHoldersKnow } from '../../ring/protection/holders-know.ts';
import { type ReportParts, reportOn } from '../../ring/protection/report.ts';
import type { Upkeep } from '../../ring/protection/upkeep.ts';
import { costOnDisk } from '../../store/shelf.ts';
import type { Store } from '../../store/store.ts';
import { withVersion } from './attempts.ts';
import { type EarlyParts, sourceOf, withEarlyFiles } from './early.ts';
import type { Registrar } from './registrar.ts';
import { callStandby } from './standby.ts';

export interface StageParts extends ReportParts, RoomParts, EarlyParts, Pick<TrustParts, 'pages'> {
  holderIndex: HolderIndex;
  ring: Pick<Ring, 'clock' | 'donors' | 'members' | 'nearest' | 'neighbours' | 'peerId' | 'presence' | 'rpc'>;
  random: Random;
  store: Store;
  upkeep: Upkeep;
  opener: Opener;
  registrar: Registrar;
  metadata: Metadata;
  reader: Reader;
  fetcher: Fetcher;
  views: Views;
  replicas: Replicas;
}

const REFILLS = 2;
const CATCH_UP_MS = 2000;

const OR_STREAM = say`Donate more, or ${remedy.stream}, which streams what does not fit.`;

const noRoomAdvice = ({ record }: Opened) => (record.owner ? 'Donate more, or ask a colleague to.' : OR_STREAM);

function keptOnly(opened: Opened, { bytes, cachedBytes }: Presence): LarderError {
  const room = isPrivate(opened.contents.dataset) ? 'The local cache' : 'The ring';
  const cause = `${room} kept only ${formatSize(cachedBytes)} of ${formatSize(bytes)}.`;
  return new LarderError('no-room', say`${cause} ${noRoomAdvice(opened)}`);
}

/** Puts a dataset in the ring, with no file on this machine. */
export class Stager {
  readonly #parts: StageParts;

  constructor(parts: StageParts) {
    this.#parts = parts;
  }

  register(request: DatasetRequest, progress: Progress): Promise<Opened> {
    return withVersion(this.#parts, { ...request, isLazy: true }, progress, async ({ contents, selection, name }) => {
      if (request.checksum === undefined || (!contents.isTree && selection.first.checksum === request.checksum))
        return {};
      throw new LarderError(
        'usage',
        `--lazy keeps a checksum only for a single new file. To check "${name}" now, leave --lazy out.`,
      );
    });
  }

  stage(request: DatasetRequest, progress: Progress): Promise<Opened> {
    const ending = new AbortController();
    const stage = (each: DatasetRequest) => this.#stage(each, progress, ending.signal);
    return withEarlyFiles(this.#parts, request, progress.signal, stage).finally(() => ending.abort());
  }

  async #stage(request: DatasetRequest, progress: Progress, ended: AbortSignal): Promise<Opened> {
    const room = (dataset: string) => this.#roomFor(dataset);
    const staged = await withVersion(this.#parts, { ...request, room }, progress, async (each) => {
      await spareLenders(this.#parts, each.contents, ended);
      await this.#begin(each, request, progress);
      const attempt = (page: OpenedPage, ofPage: Progress) => {
        this.#parts.registrar.doubtIfUnsealed(page);
        return this.#fill(page, request, ofPage);
      };
      return { attempt, close: await callStandby(this.#parts, each, request, progress) };
    });
    return this.#secure(staged, request, progress).catch((error) => {
      if (progress.signal.aborted && staged.isNew)
        progress.notice(
          `"${staged.name}" had all arrived, and is listed. It may lack its spare copies until this is run again.`,
        );
      throw error;
    });
  }

  /** What follows the registration of a version. */
  async #secure(staged: Opened, request: DatasetRequest, progress: Progress): Promise<Opened> {
    const opened = await this.#untilWhole(staged, request, progress);
    let report = await this.#protect(opened, progress);
    // Until it has its copies, one donor's failure loses added data, and only this member can supply it again.
    for (let left = REFILLS; opened.record.owner && report.survivesLosses === null; left--) {
      if (left === 0) {
        const cause = `Donors lost part of "${opened.name}" before it had its copies.`;
        throw new LarderError('unavailable', `${cause} Keep your files, and add them again.`);
      }
      await this.#refill(opened, request, progress);
      report = await this.#protect(opened, progress);
    }
    await checkHoldersKnow(this.#parts, opened.contents, report);
    report.notices.forEach(progress.notice);
    return opened;
  }

  /**
   * What was stored first may have gone by the end: with a lender that was removed before the loan was in the catalog, with
   * a donor, or to make room for later pages. What is lost a second time is no longer borrowed.
   */
  async #untilWhole(staged: Opened, request: DatasetRequest, progress: Progress): Promise<Opened> {
    let opened = staged;
    for (let refills = 0; opened.problems.length === 0; refills++) {
      const { contents, path, name } = opened;
      const presence =
        contents.whole && !contents.recipe ? undefined : await this.#parts.cacheState.presence(contents, path);
      if (!presence || presence.state === 'full') break;
      if (refills > REFILLS) throw keptOnly(opened, presence);
      const attempt = async (page: OpenedPage, ofPage: Progress) => {
        const paths = refills > 0 ? await this.#borrowedAndLacking(page) : [];
        if (paths.length > 0) return [new FileError({ ...failureOf(keptOnly(page, presence)), paths })];
        return this.#fill(page, request, ofPage);
      };
      const what = { ...opened, isNew: false, isCurrent: false, listedAs: name, close: ignore };
      opened = await withVersion(this.#parts, { what }, progress, async (each) => {
        await this.#begin(each, request, progress);
        return { attempt };
      });
    }
    return opened;
  }

  async #refill(opened: Opened, request: DatasetRequest, progress: Progress): Promise<void> {
    await this.#begin(opened, request, progress);
    for await (const page of pagesIn(opened)) await this.#fill(page, request, progress);
  }

  async #begin(opened: Opened, { checksum }: DatasetRequest, progress: Progress): Promise<void> {
    checkIsForOneFile(opened, checksum);
    await this.#checkFit(opened);
    progress.begin(opened.name, opened.selection.bytes);
  }

  /** Adds the copies and parity of a registered version's class. */
  async #protect({ name, contents }: Opened, progress: Progress) {
    const { copies, parity } = this.#parts.protector.requirementsOf(contents.dataset);
    if (copies > 1 || parity > 0) progress.waiting(`Adding ${parity > 0 ? 'spare data' : 'copies'}`);
    await this.#parts.upkeep.requestFor(contents, 'stage', progress.signal);
    return reportOn(this.#parts, name, contents);
  }

  /** Registers all of a version, and stores only some chunks of each page, as far as there is room. They have `bytes`. */
  stagePart(
    request: DatasetRequest,
    runsIn: (layout: Layout) => Run[],
    bytes: number,
    progress: Progress,
  ): Promise<Opened> {
    const attempt = async (
      { layout, interest, problems }: OpenedPage,
      { signal, waiting: onWait, advance }: Progress,
    ) => {
      const onBadFiles = (error: FileError) => problems.push(say`Did not store ${error.paths.join(', ')}: ${error}`);
      const options = { signal, onWait, interest, isStaging: true, keepsCopy: isPrivate(layout.dataset), onBadFiles };
      for await (const chunk of this.#parts.reader.chunks(layout, runsIn(layout), options)) {
        advance(layout.bytesIn(chunk.ordinal), chunk.from);
        release(chunk.bytes);
      }
      return [];
    };
    return withVersion(this.#parts, request, progress, async ({ name }) => {
      progress.begin(name, bytes);
      return { attempt };
    });
  }

  /** Has every selected chunk stored once, durably. Returns the files at fault. */
  async #fill(
    opened: OpenedPage,
    request: Pick<DatasetRequest, 'checksum' | 'early'>,
    progress: Progress,
  ): Promise<FileError[]> {
    const { layout } = opened;
    const checksums = new Checksums(opened, request.checksum);
    const source = sourceOf(this.#parts, opened, request);
    const faults: FileError[] = [];
    const onFault = (error: unknown) => {
      if (!(error instanceof FileError) || !layout.isTree) throw error;
      if (faults.at(-1)?.paths[0] !== error.paths[0]) faults.push(error);
    };
    const passesThrough = checksums.areNeeded || isPrivate(layout.dataset) || source.earlyMsPerByte !== undefined;
    if (passesThrough) await this.#readThrough(opened, source, checksums, progress, onFault);
    else await this.#locateAll(opened, progress, onFault);
    if (faults.length > 0) return faults;
    const { state, holders } = await this.#makeUpLosses(opened, progress, onFault);
    if (faults.length > 0) return faults;
    if (state !== 'full') {
      const error = keptOnly(opened, await this.#parts.cacheState.presence(opened.contents, opened.path));
      // A lender never pushes out its own start. As this version's own, its files may.
      const paths = await this.#borrowedAndLacking(opened);
      if (paths.length === 0) throw error;
      return [new FileError({ ...failureOf(error), paths })];
    }
    await makeDurable(
      this.#parts.ring.rpc,
      holders.map(({ peerId }) => peerId),
      progress.signal,
    );
    // Chunks that survive a power cut are of no use without their manifest.
    this.#parts.metadata.known.sync();
    opened.isVerified ||= isWhole(opened);
    opened.isSealable = isWhole(opened);
    return [];
  }

  async #borrowedAndLacking({ layout, files }: OpenedPage): Promise<string[]> {
    const lenders = layout.layouts.filter(({ dataset }) => dataset !== layout.dataset);
    const servable = await this.#parts.cacheState.servableOf(lenders);
    const isLacking = ({ stored }: Blob) =>
      stored && numbersIn([stored.blob.ordinals]).some((each) => servable.get(stored.layout)?.has(each) === false);
    const lacking = layout.blobsOfFiles(files).filter(isLacking);
    return lacking.flatMap((blob) => layout.filesOf(blob)).map(({ path }) => path);
  }

  /** A donor may have gone with its share, or may be one that the home knows of and this member does not yet. */
  async #makeUpLosses(opened: OpenedPage, progress: Progress, onFault: (error: unknown) => void) {
    const { ring, cacheState, metadata } = this.#parts;
    for (let left = isPrivate(opened.layout.dataset) ? 0 : REFILLS; ; left--) {
      const presence = await cacheState.presenceIn(opened);
      if (presence.state === 'full' || left === 0) return presence;
      await ring.neighbours.catchUp(CATCH_UP_MS);
      metadata.keepLayout(opened.layout);
      // Its bytes have been counted once already.
      await this.#locateAll(opened, { ...progress, advance: ignore }, onFault);
    }
  }

  async #roomFor(dataset: string): Promise<Room> {
    const { ring, store } = this.#parts;
    if (isPrivate(dataset)) {
      const { donatedBytes = 0, localSharePercent = 0 } = store.space?.limits ?? {};
      return { bytes: (donatedBytes * localSharePercent) / 100, place: 'the local cache', advice: OR_STREAM };
    }
    const offers = await findRoom(this.#parts, dataset, { bytes: 0 });
    // This only ends a file that has no end, so the donors that were not asked count in full.
    const beyond = sum(donorsBeyond(this.#parts, offers), (donor) => ring.members.profileOf(donor).donatedBytes);
    return {
      bytes: beyond + sum(offers, (each) => each.freeBytes + each.evictableBytes),
      place: 'the ring',
      advice: OR_STREAM,
    };
  }

  /** Refuses, before anything is evicted, what could never fit. */
  async #checkFit(opened: Opened): Promise<void> {
    const { contents, path, name } = opened;
    const { cacheState, catalog } = this.#parts;
    const { bytes, cachedBytes } = await cacheState.presence(contents, path);
    if (isPrivate(contents.dataset) || bytes === cachedBytes) return;
    const offers = await findRoom(this.#parts, contents.dataset, { bytes: bytes - cachedBytes });
    const freeBytes = sum(offers, (each) => each.freeBytes);
    const room = cachedBytes + freeBytes + sum(offers, (each) => each.evictableBytes);
    const superseded = bytes <= room ? [] : await supersededChunks(this.#parts, contents);
    if (bytes <= room + sum(superseded, (chunk) => chunk.bytes * chunk.home.length)) {
      // The home cannot tell which other pages a new version has.
      const lacking = costOnDisk(bytes - cachedBytes) + offers.length * CHUNK_BYTES - freeBytes;
      if (!contents.whole && opened.isNew && lacking > 0 && catalog.versions(contents.dataset).length > 0)
        await freeSuperseded(this.#parts, contents, lacking);
      return;
    }
    throw noRoom(`"${name}" is ${formatSize(bytes)}`, { bytes: room, place: 'the ring', advice: noRoomAdvice(opened) });
  }

  async #readThrough(
    opened: OpenedPage,
    source: Pick<ReadOptions, 'interest' | 'earlyMsPerByte'>,
    checksums: Checksums,
    progress: Progress,
    onBadFiles: (error: unknown) => void,
  ) {
    const { layout, files } = opened;
    const { signal, waiting: onWait, fetched: onFetched } = progress;
    const keepsCopy = isPrivate(layout.dataset);
    const options = { signal, onWait, onFetched, ...source, isStaging: true, keepsCopy, onBadFiles };
    for await (const chunk of this.#parts.reader.chunks(layout, [layout.ordinalsOfFiles(files)], options)) {
      progress.advance(layout.bytesIn(chunk.ordinal), chunk.from);
      for (const piece of layout.pieces(chunk.ordinal)) {
        const part = chunk.bytes.subarray(piece.chunkOffset, piece.chunkOffset + piece.bytes);
        try {
          checksums.add(piece, part, chunk.fetchedBy !== this.#parts.ring.peerId);
        } catch (error) {
          onBadFiles(error);
        }
      }
      release(chunk.bytes);
    }
  }

  /** With no checksum to verify, no byte needs to pass through this member. */
  async #locateAll({ layout, files, interest }: OpenedPage, progress: Progress, onFault: (error: unknown) => void) {
    const ending = new AbortController();
    const signal = AbortSignal.any([progress.signal, ending.signal]);
    const withdrawals: (() => void)[] = [];
    const locators = new StoredIn(layout, (stored) => {
      const own = interestIn(layout, stored, interest);
      if (own) withdrawals.push(this.#parts.fetcher.declare(stored, own));
      return new Locator(this.#parts.ring, stored, {
        signal,
        interest: own,
        isStaging: true,
        onWait: progress.waiting,
        onFetched: progress.fetched,
      });
    });
    const trusted = new StoredIn(layout, (stored) => new TrustedHashes(this.#parts, stored, layout));
    const locateAll = (ordinals: number[]) =>
      Promise.all(
        ordinals.map(async (ordinal) => {
          const [locator, stored] = locators.at(ordinal);
          const location = await locator.locate(stored);
          locator.done(stored);
          if (location.failure) onFault(blamed(layout, ordinal, errorOf(location.failure)));
          else if (!isUnplaced(location))
            progress.advance(layout.bytesIn(ordinal), location.fetchedBy ? 'archive' : 'ring', !location.fetchedBy);
          return { ordinal, location };
        }),
      );
    const awaitAll = async (ordinals: number[]) => {
      const located = await locateAll(ordinals);
      for (const [hashes, group] of Map.groupBy(located, ({ ordinal }) => trusted.at(ordinal)[0])) {
        const wrong = new Set(await hashes.disputed(group.map(({ location }) => location)));
        if (wrong.size === 0) continue;
        // Reading an altered chunk mends it, or fails.
        const runs = runsOf(group.filter(({ location }) => wrong.has(location)).map(({ ordinal }) => ordinal));
        const options = { signal, interest, isStaging: true, keepsCopy: false, onBadFiles: onFault };
        for await (const { bytes } of this.#parts.reader.chunks(layout, runs, options)) release(bytes);
      }
    };
    try {
      let current: number[] = [];
      for (const next of inGroups(numbersIn([layout.ordinalsOfFiles(files)]), WINDOW_CHUNKS)) {
        for (const [locator, stored] of locators.split(next)) locator.ask(stored);
        await awaitAll(current);
        current = next;
      }
      await awaitAll(current);
    } finally {
      ending.abort();
      for (const withdraw of withdrawals) withdraw();
    }
  }
}
