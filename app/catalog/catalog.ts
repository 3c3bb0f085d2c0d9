import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { decodeValue } from '../../p2p/log/operation.ts';
import { type Change, change, type RecordKind, type RecordLog, type StoredRecord } from '../../p2p/log/record-log.ts';
import type { Entry } from '../../p2p/log/record-table.ts';
import type { Clock } from '../../p2p/ports.ts';
import type { Ring } from '../../p2p/ring.ts';
import { DEFAULT_CLASS } from '../base/classes.ts';
import { LarderError } from '../base/errors.ts';
import type { Machine } from '../base/machine.ts';
import { remedy, say, type Words } from '../base/remedies.ts';
import { formatDuration } from '../base/sizes.ts';
import { historyOf } from './history.ts';
import { idSchema, isPrivate } from './ids.ts';
import { Indexer } from './indexer.ts';
import { Inquiries, type InquiryRing } from './inquiries.ts';
import { Loans } from './loans.ts';
import { type DatasetFacts, NameIndex } from './name-index.ts';
import { Namesakes } from './namesakes.ts';
import { PinQuota } from './pin-quota.ts';
import { peopleOf, proseOf } from './provenance.ts';
import {
  DATASET,
  datasetOf,
  NAME,
  PIN,
  PROTECTION,
  type Protection,
  pinKeyOf,
  RING_CLASS,
  TRASH,
  VERSION,
  VERSION_PIN,
  type VersionRecord,
} from './records.ts';
import { changesToRegister, type Registration } from './registration.ts';
import { removalOfName } from './removals.ts';
import { Replay, singlePinChange } from './replay.ts';
import { changeFor, type Seal, Seals } from './seals.ts';
import { asStep } from './steps.ts';

type RingView = Pick<Ring, 'members' | 'peerId'> & InquiryRing;

export interface Version extends VersionRecord {
  dataset: string;
  manifest: string;
  author: string;
}

/** Names, versions and classes: the ring's, and this member's private ones, which are in a log that is never shared. */
export class Catalog {
  /** `changed` names the lenders of a changed dataset too. `removed` is for a dataset or a version, and comes again for a lender whenever a borrower goes. */
  readonly events = new EventEmitter<{ changed: [datasets: string[]]; removed: [dataset: string] }>();
  readonly index: NameIndex;
  readonly inquiries: Inquiries;
  readonly loans: Loans;
  readonly namesakes: Namesakes;
  readonly seals: Seals;
  readonly #clock: Clock;
  readonly #ring: RingView;
  readonly #shared: RecordLog;
  readonly #private: RecordLog;
  readonly #indexer: Indexer;
  readonly #quota: PinQuota;

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>, folder: string, ring: RingView, privateLog: RecordLog) {
    this.#clock = clock;
    const shared = ring.records;
    this.#ring = ring;
    this.#shared = shared;
    this.#private = privateLog;
    // It has to hear of a change before those whom the catalog tells.
    this.#quota = new PinQuota(ring);
    this.index = new NameIndex(disk, join(folder, 'names.db'));
    this.loans = new Loans([shared, privateLog], (dataset) => this.#logOf(dataset));
    this.seals = new Seals((dataset) => this.rightsOver(dataset).seals, this.loans);
    this.namesakes = new Namesakes(this, [privateLog, shared]);
    this.inquiries = new Inquiries(ring, this);
    this.events.setMaxListeners(0);
    this.#indexer = new Indexer({
      clock,
      index: this.index,
      logs: [shared, privateLog],
      factsOf: (dataset) => this.#factsOf(dataset),
      listedName: (given, dataset) => this.namesakes.listedName(given, dataset),
      caughtUp: () => this.events.emit('changed', []),
    });
    if (this.#indexer.isStale) this.#indexer.rebuild();
    for (const log of [shared, privateLog]) log.events.on('changed', (changes) => this.#apply(changes));
    shared.events.on('cleared', () => this.seals.forget()).on('cleared', () => this.#indexer.rebuild());
    for (const log of [shared, privateLog]) {
      log.guard({ subjectOf: datasetOf, judge: (dataset, history) => this.rightsOver(dataset, history) });
    }
    ring.members.events.on('changed', () => shared.reconsider());
    privateLog.recovery.salvage({ isAlone: true });
  }

  /** The class that new datasets get, if one has been set. */
  get ringClass(): Protection['class'] | undefined {
    return this.#shared.get(RING_CLASS, '');
  }

  get<Value>(kind: RecordKind<Value>, dataset: string, key = dataset): Value | undefined {
    return this.#logOf(dataset).get(kind, key);
  }

  /** Its operations, oldest first. A caller with several questions reads them once, and passes them as `history`. */
  historyOf(dataset: string): Entry[] {
    return this.#logOf(dataset).historyOf(dataset);
  }

  set<Value>(kind: RecordKind<Value>, dataset: string, value: Value | null): void {
    this.#write(dataset, [change(kind, dataset, value)]);
  }

  /** The records of a dataset and of its versions. */
  list<Value>(kind: RecordKind<Value>, dataset: string): StoredRecord<Value>[] {
    return this.#logOf(dataset).list(kind, dataset);
  }

  /** Writes changes that count together, and cancel only what this member has seen. */
  commit(dataset: string, changes: Change[]): void {
    if (changes.length === 0) return;
    const history = this.historyOf(dataset);
    const pin = singlePinChange(dataset, this.check(dataset, changes, history).pins.at(-1));
    const isSamePin = pin.value === change(PIN, dataset, this.get(PIN, dataset) ?? null).value;
    this.#logOf(dataset).write(...asStep(dataset, history, isSamePin ? changes : [pin, ...changes]));
  }

  /** Refuses what no other member would count. Returns the dataset as it would be. */
  check(dataset: string, changes: Change[], history?: Entry[]): Replay {
    const replay = this.rightsOver(dataset, history);
    const claim = this.#claimAgainst(replay, changes);
    if (!claim) return replay;
    const cause = `"${this.nameOf(dataset)}" was ${claim.how} by ${claim.holder}, and only they may change or remove it.`;
    throw new LarderError('forbidden', say`${cause} Ask them, or if they are gone for good, ${remedy.removeMember}.`);
  }

  /** The name of the colleague for whose sake `check` would refuse these. */
  holderAgainst(dataset: string, changes: Change[]): string | undefined {
    return this.#claimAgainst(this.rightsOver(dataset), changes)?.holder;
  }

  /** This member, or a batch job's client whose rights it shares. */
  isSelf(member: string | undefined): boolean {
    const { peerId, members } = this.#ring;
    return member !== undefined && (member === peerId || members.actsFor(peerId, member));
  }

  /** As in "by NAME 5 min ago". */
  byWhomAndWhen(member: string, clock: number): string {
    const seconds = (this.#clock.now() - clock) / 1000;
    return `by ${this.#ring.members.profileOf(member).name} ${seconds < 10 ? 'just now' : `${formatDuration(seconds)} ago`}`;
  }

  ofVersion<Value>(kind: RecordKind<Value>, dataset: string, manifest: string): Value | undefined {
    return this.#logOf(dataset).get(kind, `${dataset}/${manifest}`);
  }

  setOfVersion<Value>(kind: RecordKind<Value>, dataset: string, manifest: string, value: Value): void {
    this.#write(dataset, [change(kind, `${dataset}/${manifest}`, value)]);
  }

  /** Whether any member has stored the version in its dataset's own chunks, with nothing borrowed. */
  wasStoredPlain(dataset: string, manifest: string, history?: Entry[]): boolean {
    if (!this.ofVersion(VERSION, dataset, manifest)?.borrows) return true;
    const all = (history ?? this.historyOf(dataset)).filter(
      ({ kind, key }) => kind === VERSION.name && key.endsWith(manifest),
    );
    const sinceRemoval = all.slice(all.findLastIndex(({ value }) => value === null) + 1);
    return sinceRemoval.some(({ value }) => !decodeValue(VERSION.schema, value)?.borrows);
  }

  /** Of versions that have been removed too, whose chunks may still be lent. */
  manifestsEverOf(dataset: string): string[] {
    const keys = this.historyOf(dataset).flatMap(({ kind, key }) =>
      kind === VERSION.name ? [key.slice(dataset.length + 1)] : [],
    );
    return [...new Set(keys)].filter((manifest) => idSchema.safeParse(manifest).success);
  }

  rightsOver(dataset: string, history = this.historyOf(dataset)): Replay {
    return Replay.of(dataset, history, this.#ring.members);
  }

  /** Whether it has been removed, and goes when its last pin does. */
  hangsByPin({ dataset, manifest }: Pick<Version, 'dataset' | 'manifest'>, history = this.historyOf(dataset)): boolean {
    return Replay.hangsByPin(dataset, manifest, history, this.#ring.members);
  }

  /** The name of the member that last removed a version, alone or with its dataset. */
  removerOf({ dataset, manifest }: Pick<Version, 'dataset' | 'manifest'>): string | undefined {
    const removal = historyOf(this.rightsOver(dataset).steps).findLast(
      (deed) => deed.action === 'removed' && (deed.manifest ?? manifest) === manifest,
    );
    return removal && this.#ring.members.profileOf(removal.by).name;
  }

  /** The shared datasets that have the name, or once had it. */
  everNamed(name: string): string[] {
    const [log, prefix] = [this.#shared, `${name}/`];
    const keys = [...log.list(NAME, prefix).map(({ key }) => key), ...log.tombstones(NAME, prefix)];
    return keys.map((key) => key.slice(prefix.length));
  }

  /** Only its owner's seal counts for added data, and only its pinner's for a pinned version. */
  maySeal(version: Pick<Seal, 'dataset' | 'manifest'>, history?: Entry[]): boolean {
    const seal = changeFor({ dataset: version.dataset, manifest: version.manifest, stored: version, root: '' });
    const { rights } = this.rightsOver(version.dataset, history);
    return !rights.objectorTo({ ...seal, author: this.#ring.peerId, clock: Infinity });
  }

  /** Makes this member the owner, or the pinner, in place of one that has gone. */
  takeOver(dataset: string): void {
    const { peerId, members } = this.#ring;
    const { owner, pins } = this.rightsOver(dataset);
    const record = this.get(DATASET, dataset);
    if (!owner && pins.length === 0) {
      throw new LarderError('usage', 'Nobody has added or pinned that dataset, so anyone may change it as it is.');
    }
    const orphans = pins.filter(({ by }) => !members.has(by));
    // With nothing to take, the attempt names the member that is still there.
    const taken = owner || orphans.length > 0 ? orphans : pins;
    this.commit(dataset, [
      ...(owner && record ? [change(DATASET, dataset, { ...record, owner: peerId })] : []),
      ...taken.map(({ key }) => change(VERSION_PIN, key, null)),
      ...taken.map(({ manifest, bytes }) => change(VERSION_PIN, pinKeyOf(dataset, manifest, peerId), { bytes })),
    ]);
  }

  protectionOf(dataset: string): Protection {
    const record = this.get(DATASET, dataset);
    const byDefault = record ? record.class : this.ringClass;
    return this.get(PROTECTION, dataset) ?? { class: byDefault ?? DEFAULT_CLASS };
  }

  /** A member shared it, and it has no archive. */
  isAdded(dataset: string): boolean {
    return this.get(DATASET, dataset)?.owner !== undefined;
  }

  /** Added or pinned, now or when it went to the trash: no donor may evict it. */
  isIrreplaceable(dataset: string): boolean {
    if (this.isAdded(dataset) || this.list(TRASH, dataset).some(({ value }) => value.pins.length > 0)) return true;
    return this.list(VERSION_PIN, dataset).some((pin) => this.#quota.allows(pin));
  }

  /** What to call a dataset's chunks: its own name, or once it is removed that of a dataset that borrows them. */
  nameOf(dataset: string): string | undefined {
    const own = this.index.namesOf(dataset)[0] ?? this.get(TRASH, dataset)?.name;
    return own ?? this.#namesOf(this.loans.from(dataset).map((loan) => loan.dataset))[0];
  }

  /** The names of the datasets that borrow from this one, or lend to it. */
  sharersOf(dataset: string): string[] {
    const lenders = this.loans
      .lendersTo(dataset)
      .filter((each) => this.loans.from(each).some((loan) => loan.dataset === dataset));
    const others = [...lenders, ...this.loans.from(dataset).map((loan) => loan.dataset)];
    return this.#namesOf(others.filter((each) => each !== dataset)).sort();
  }

  /** One for each member that has pinned the version. */
  pinsOf({ dataset, manifest }: Pick<Version, 'dataset' | 'manifest'>): StoredRecord<{ bytes: number }>[] {
    return this.#logOf(dataset).list(VERSION_PIN, `${dataset}/${manifest}/`);
  }

  /** It is pinned, or was when it went to the trash. */
  isHeld({ dataset, manifest }: Pick<Version, 'dataset' | 'manifest'>): boolean {
    return this.pinsOf({ dataset, manifest }).length > 0 || this.#isPinnedInTrash(dataset, manifest);
  }

  /** Whether no donor may evict what this version has borrowed. */
  isKept({ dataset, manifest }: Pick<Version, 'dataset' | 'manifest'>): boolean {
    if (this.#isPinnedInTrash(dataset, manifest)) return true;
    return this.pinsOf({ dataset, manifest }).some((pin) => this.isAdded(dataset) || this.#quota.allows(pin));
  }

  /** Those that users see, newest first. */
  versions(dataset: string): Version[] {
    if (this.isInTrash(dataset)) return [];
    const trashed = new Set(this.list(TRASH, dataset).map(({ key }) => key));
    return this.storedVersions(dataset).filter(({ manifest }) => !trashed.has(`${dataset}/${manifest}`));
  }

  /** With those in the trash, newest first. */
  storedVersions(dataset: string): Version[] {
    if (this.get(DATASET, dataset) === undefined) return [];
    return this.#logOf(dataset)
      .list(VERSION, `${dataset}/`)
      .map(({ key, value, author }) => ({ ...value, author, dataset, manifest: key.slice(dataset.length + 1) }))
      .filter(({ manifest }) => idSchema.safeParse(manifest).success)
      .sort(newestFirst);
  }

  /** False for one that has got a name again, though the trash still holds what was pinned. */
  isInTrash(dataset: string, history?: Entry[]): boolean {
    return this.get(TRASH, dataset) !== undefined && this.rightsOver(dataset, history).names.length === 0;
  }

  /** Newest first. They are of one dataset, unless the name is ambiguous. */
  versionsNamed(name: string): Version[] {
    return this.versionsOf(this.namesakes.meantBy(name));
  }

  /** Newest first. */
  versionsOf(bearers: { datasets: string[] }[]): Version[] {
    return bearers.flatMap(({ datasets }) => datasets.flatMap((dataset) => this.versions(dataset))).sort(newestFirst);
  }

  checkNameIsFree(name: string, ...forDatasets: string[]): void {
    const versions = this.versionsNamed(name);
    if (versions.some(({ dataset }) => forDatasets.includes(dataset))) return;
    const [taken] = versions;
    if (!taken) return;
    const removal = removalOfName(this, taken.dataset, this.namesakes.meantBy(name)[0]?.given ?? name);
    const holder = this.holderAgainst(taken.dataset, removal.changes);
    const advice = holder
      ? `Only ${holder} may rename or remove that, so choose another name.`
      : say`Choose another name, or ${remedy.freeName}.`;
    this.checkNameIsUnused(name, advice);
  }

  checkNameIsUnused(name: string, advice: Words): void {
    const [version] = this.versionsNamed(name);
    if (version === undefined) return;
    const source = this.get(DATASET, version.dataset)?.source;
    throw new LarderError('name-taken', say`The name "${name}" is taken by ${source}. ${advice}`);
  }

  /** Writes whatever of this is news, and returns whether any was. */
  register(registration: Registration): boolean {
    const { dataset } = registration.contents;
    const history = this.historyOf(dataset);
    const changes = changesToRegister(this, registration, history, this.#clock.now());
    this.#write(dataset, changes, history);
    return changes.length > 0;
  }

  /** Those that have been removed, or have had a version removed. */
  datasetsWithRemovals(): Set<string> {
    const keys = [this.#shared, this.#private].flatMap((log) => log.tombstones(VERSION));
    return new Set(keys.map((key) => key.split('/')[0] ?? ''));
  }

  /** For a client: drops what it has looked up, unless it has written about that too. */
  forgetExcerpts(isWanted: (dataset: string) => boolean): void {
    if (!this.#shared.excerpts.forget(isWanted)) return;
    this.inquiries.forgetAnswers();
    this.seals.forget();
    this.#indexer.rebuild();
  }

  /** For changes that cancel nothing. */
  #write(dataset: string, changes: Change[], history?: Entry[]): void {
    if (changes.length === 0) return;
    this.check(dataset, changes, history);
    this.#logOf(dataset).write(...changes);
  }

  /** It uses the replay up. */
  #claimAgainst(replay: Replay, changes: Change[]): { holder: string; how: 'added' | 'pinned' } | undefined {
    const { peerId, members } = this.#ring;
    const { owner } = replay.rights;
    const objector = replay.objectorToAll(changes.map((each) => ({ ...each, author: peerId, clock: Infinity })));
    if (!objector) return undefined;
    const holder = members.profileOf(members.sponsorOf(objector) ?? objector).name;
    return { holder, how: objector === owner ? 'added' : 'pinned' };
  }

  #isPinnedInTrash(dataset: string, manifest: string): boolean {
    return this.list(TRASH, dataset).some(({ value }) => value.pins.some((pin) => pin.manifest === manifest));
  }

  #namesOf(datasets: string[]): string[] {
    return [...new Set(datasets)].flatMap((dataset) => this.index.namesOf(dataset)[0] ?? []);
  }

  #logOf(dataset: string): RecordLog {
    return isPrivate(dataset) ? this.#private : this.#shared;
  }

  #apply(changes: Change[]): void {
    const ours = changes.filter((each) => datasetOf(each) !== undefined);
    this.loans.take(ours);
    if (ours.length > 0) this.seals.forget();
    const changed = new Set(ours.map((each) => datasetOf(each) ?? ''));
    const datasets = changed.union(new Set([...changed].flatMap((dataset) => this.loans.lendersTo(dataset))));
    this.#indexer.take(ours);
    const gone = ours.filter(({ kind, value }) => value === null && [DATASET.name, VERSION.name].includes(kind));
    for (const dataset of new Set(gone.map((each) => datasetOf(each) ?? ''))) {
      const lenders = this.loans.lendersTo(dataset).filter((lender) => lender !== dataset && this.#hasRemovals(lender));
      for (const each of [dataset, ...lenders]) this.events.emit('removed', each);
    }
    if (datasets.size > 0) this.events.emit('changed', [...datasets]);
  }

  /** A lender that has never been registered may be in the middle of its first transfer. */
  #hasRemovals(dataset: string): boolean {
    return this.manifestsEverOf(dataset).length > this.storedVersions(dataset).length;
  }

  #factsOf(dataset: string): DatasetFacts | undefined {
    const [version] = this.versions(dataset);
    if (!version) return undefined;
    const { source = '', owner } = this.get(DATASET, dataset) ?? {};
    const pin = this.get(PIN, dataset);
    return {
      ...version,
      ...{ class: this.protectionOf(dataset).class, pinned: !!pin, isAdded: !!owner },
      ...peopleOf(this, dataset),
      texts: [source, ...proseOf(this, version).map(([, text]) => text)],
    };
  }
}

const newestFirst = (a: Version, b: Version) => b.createdAt - a.createdAt || (a.manifest < b.manifest ? -1 : 1);
