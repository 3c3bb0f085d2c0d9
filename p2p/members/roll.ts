// What checkpoints keep of who belongs, and whose word they need.
import type { Checkpoint } from '../log/checkpoints/checkpoint.ts';
import type { MemberRules } from '../log/checkpoints/rules.ts';
import { decodeValue, type Operation } from '../log/operation.ts';
import { type Change, change, type RecordKind, type RecordLog } from '../log/record-log.ts';
import type { Entry } from '../log/record-table.ts';
import { ADMISSION, DEPARTURE, type Membership, PROFILE, type Profile, REMOVAL } from './membership.ts';

/** A twin is sought at the addresses that its id has had. */
const ADDRESS_SETS_KEPT = 3;

const isOf = (kind: RecordKind<unknown>) => (operation: Entry) =>
  operation.kind === kind.name &&
  (!kind.ownKeyOnly || operation.key === operation.author) &&
  decodeValue(kind.schema, operation.value) !== undefined;
const [isAdmission, isProfile] = [isOf(ADMISSION), isOf(PROFILE)];
const isEnd = (operation: Operation) => isOf(DEPARTURE)(operation) || isOf(REMOVAL)(operation);

/** Of one member's, oldest first: the latest, the one with its largest donation, and those at its latest addresses. */
function profilesToKeep(operations: Operation[]): Operation[] {
  const all = operations.map((operation) => ({ operation, ...(JSON.parse(operation.value ?? '') as Profile) }));
  const largest = all.reduce((most, each) => (each.donatedBytes >= most.donatedBytes ? each : most));
  const byAddresses = Map.groupBy(all.toReversed(), ({ addresses }) => `${addresses}`);
  const atAddresses = [...byAddresses.values()].slice(0, all.at(-1)?.isClient ? 1 : ADDRESS_SETS_KEPT);
  const kept = [largest, all.findLast(({ isClient }) => !isClient), ...atAddresses.map(([latest]) => latest)];
  return [...new Set(kept)].flatMap((each) => each?.operation ?? []);
}

const isOfClient = ({ value }: Operation) => !!decodeValue(PROFILE.schema, value)?.isClient;

interface Parts {
  log: RecordLog;
  members: Membership;
  founder(): string;
  isOnline(peerId: string): boolean;
}

export class Roll implements MemberRules {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Earlier releases need unbroken chains, and so does the ring that an agent on its own may join with its log. A client that has
   * ended may never run again, and is not waited for.
   */
  get allAreReady(): boolean {
    const { members, isOnline } = this.#parts;
    const isReady = (peerId: string) => {
      const { takesCheckpoints, isClient } = members.profileOf(peerId);
      if (members.otherProtocols.has(peerId)) return false;
      return takesCheckpoints || !members.hasProfileOf(peerId) || (isClient && !isOnline(peerId));
    };
    return members.everHadOthers() && !members.wasRemoved && members.all().every(isReady);
  }

  candidates(): string[] {
    const { members } = this.#parts;
    return members.all().filter((peerId) => members.hasProfileOf(peerId) && !members.profileOf(peerId).isClient);
  }

  unusedIn(roll: Operation[]): Operation[] {
    return roll.filter((each) => isAdmission(each) && this.#neverCame(each.key));
  }

  /** A client of which nothing stands is forgotten. If it runs again, its proof gets it a new admission. */
  choose(old: Operation[], isQuiet: (author: string) => boolean): { kept: Operation[]; roll: Operation[] } {
    const profiles = Map.groupBy(old.filter(isProfile), ({ author }) => author);
    const rest = old.filter((each) => !isProfile(each));
    const inUse = new Set([
      this.#parts.founder(),
      ...rest.map(({ author }) => author),
      ...rest.filter(isEnd).map(({ key }) => key),
    ]);
    const isForgotten = (peerId: string) =>
      !inUse.has(peerId) && isQuiet(peerId) && !!profiles.get(peerId)?.every(isOfClient);
    const remembered = [...profiles].flatMap(([peerId, own]) => (isForgotten(peerId) ? [] : [own]));
    const others = rest.filter((each) => !(isAdmission(each) && isForgotten(each.key)));
    return {
      kept: [...others, ...remembered.flatMap(profilesToKeep)],
      roll: [
        ...others.filter((each) => isAdmission(each) || isEnd(each)),
        ...remembered.flatMap((own) => own.slice(-1).filter(isOfClient)),
      ],
    };
  }

  /** Also those that this member knows and the roll leaves out, if it covers their admissions or their operations. */
  votersOf({ roll, spans }: Pick<Checkpoint, 'roll' | 'spans'>): string[] | undefined {
    const { log, members, founder } = this.#parts;
    const admissionsBy = Map.groupBy(roll.filter(isAdmission), ({ author }) => author);
    const admitted = new Set([founder()]);
    for (const sponsor of admitted) for (const { key } of admissionsBy.get(sponsor) ?? []) admitted.add(key);
    if (spans.entries().some(([author, { kept }]) => kept.length > 0 && !admitted.has(author))) return undefined;

    const isCovered = (author: string, clock: number) => clock <= (spans.get(author)?.upTo ?? 0);
    const admissions = log.list(ADMISSION);
    const covered = admissions.filter(({ author, clock }) => isCovered(author, clock));
    const known = [...spans.keys(), ...covered.map(({ key }) => key)].filter(
      (peerId) => members.hasProfileOf(peerId) && !members.profileOf(peerId).isClient,
    );
    // Clients do not vote, so it must cover a client's sponsor along with the client.
    const isNewlyCovered = (peerId: string) =>
      log.clocks.of(peerId) > 0 && isCovered(peerId, log.checkpoints.coverage.upTo(peerId) + 1);
    for (const { key, author, clock } of admissions)
      if (!isCovered(author, clock) && isNewlyCovered(key)) known.push(key);
    // A removal at a place where the log has something else would never take effect here.
    const takesEffect = (end: Operation) => end.clock > log.clocks.of(end.author) || members.hasDeparted(end.key);
    const excused = roll.filter((each) => (isEnd(each) && takesEffect(each)) || (isProfile(each) && isOfClient(each)));
    return [...admitted.union(new Set(known)).difference(new Set(excused.map(({ key }) => key)))];
  }

  /** Whatever a checkpoint says, this member forgets none but clients and those that never came, and no departure or removal. */
  deletable(dropped: Entry[]): { stale: Entry[]; last: Entry[] } {
    const { log, members } = this.#parts;
    const { coverage } = log.checkpoints;
    const isForgotten = (peerId: string) =>
      peerId !== log.author &&
      (coverage.upTo(peerId) > 0
        ? members.profileOf(peerId).isClient || !members.hasProfileOf(peerId)
        : this.#neverCame(peerId));
    const latest = new Map(log.list(PROFILE).map(({ key, clock }) => [key, clock]));
    const isStale = (each: Entry) => each.kind === PROFILE.name && each.clock < (latest.get(each.key) ?? 0);
    // A record may have come from an excerpt, which has gone since.
    const records = [ADMISSION, PROFILE].flatMap((kind: RecordKind<unknown>) =>
      log.list(kind).map((record) => ({ ...record, ...change(kind, record.key, record.value) })),
    );
    const last = [...dropped.filter(isAdmission), ...records.filter((each) => coverage.drops(each))];
    return { stale: dropped.filter(isStale), last: last.filter(({ key }) => isForgotten(key)) };
  }

  /** A client may have run again while the witnesses took it for ended. */
  rescue(last: Entry[]): Change[] {
    const { clocks, checkpoints } = this.#parts.log;
    const { coverage } = checkpoints;
    const hasWritten = (peerId: string) =>
      clocks.of(peerId) > coverage.upTo(peerId) || coverage.nextKept(peerId, 0) !== undefined;
    const clients = new Set(last.filter(isAdmission).map(({ key }) => key));
    return [...clients].filter(hasWritten).map((peerId) => change(ADMISSION, peerId, true));
  }

  /** The admission of one that was removed stays with its removal. */
  #neverCame(peerId: string): boolean {
    const { log, members } = this.#parts;
    return log.clocks.of(peerId) === 0 && !members.hasProfileOf(peerId) && !members.hasDeparted(peerId);
  }
}
