import { EventEmitter } from 'node:events';
import { z } from 'zod';
import { isAuthentic, type Operation } from '../log/operation.ts';
import { type Change, change, type RecordKind, type RecordLog } from '../log/record-log.ts';
import { countSchema, peerIdSchema } from '../wire/procedure.ts';
import type { Identity, IdentityState } from './identity.ts';
import { invitedBySchema, provesInvitation } from './invited-by.ts';

const profileSchema = z.object({
  name: z.string().max(200),
  addresses: z.array(z.string().max(200)).max(8),
  donatedBytes: countSchema,
  /** A batch job's client, which comes and goes. */
  isClient: z.boolean().optional(),
  invitedBy: invitedBySchema.optional(),
  /** A client's changes every week that it runs, so that no checkpoint takes it for one that has ended. */
  week: z.int().optional(),
  /** Absent at releases that need every operation. */
  takesCheckpoints: z.boolean().optional(),
  /** The release of Larder that it runs. The first release did not say. */
  release: z.string().max(40).optional(),
});
export type Profile = z.infer<typeof profileSchema>;

// A member that has left comes back under a new id. Only a client's admission can go, with a checkpoint.
export const ADMISSION: RecordKind<true> = { name: 'admission', schema: z.literal(true), isPermanent: true };
export const DEPARTURE: RecordKind<true> = {
  name: 'departure',
  schema: z.literal(true),
  isPermanent: true,
  ownKeyOnly: true,
};
export const REMOVAL: RecordKind<true> = { name: 'removal', schema: z.literal(true), isPermanent: true };
export const PROFILE: RecordKind<Profile> = { name: 'profile', schema: profileSchema, ownKeyOnly: true };

export const MEMBERSHIP_KINDS = [ADMISSION.name, DEPARTURE.name, REMOVAL.name, PROFILE.name];

/** Whether `admissions` lead, signature by signature, from `founder` to `peerId`. */
export function provesMembership(admissions: Operation[], founder: string, peerId: string): boolean {
  let sponsor = founder;
  for (const admission of admissions) {
    if (admission.kind !== ADMISSION.name || admission.author !== sponsor || !isAuthentic(admission)) return false;
    sponsor = admission.key;
  }
  return sponsor === peerId;
}

/** Who belongs to the ring, as the signed log says. */
export class Membership {
  readonly events = new EventEmitter<{ changed: [] }>();
  /** The members that, when last met, spoke another version of the protocol. */
  readonly otherProtocols = new Map<string, number>();
  readonly #log: RecordLog;
  readonly #identity: Identity;
  /** Known by a proof or an invitation, until the log catches up. */
  readonly #vouchedFor = new Set<string>();
  #admitted = new Set<string>();
  /** Each with the clock at which it left or was removed. */
  #departed = new Map<string, number>();
  #removed = new Set<string>();
  #all: string[] | undefined;
  #profiles = new Map<string, Profile>();
  /** The identity that all this was read for, unless the log has been cleared since. */
  #loadedFor: IdentityState | undefined;

  constructor(log: RecordLog, identity: Identity) {
    this.#log = log;
    this.#identity = identity;
    this.events.setMaxListeners(0);
    for (const kind of [ADMISSION, DEPARTURE, REMOVAL]) log.declare(kind);
    log.declare(PROFILE);
    log.events.on('cleared', () => {
      this.#vouchedFor.clear();
      this.#loadedFor = undefined;
    });
    log.events.on('changed', (changes) => this.#follow(changes.filter(({ kind }) => MEMBERSHIP_KINDS.includes(kind))));
    this.reload();
  }

  reload(): void {
    this.#loadedFor = this.#identity.state;
    this.#profiles = new Map(this.#log.list(PROFILE).map(({ key, value }) => [key, value]));
    this.#readRoll();
    this.events.emit('changed');
  }

  /** Each member writes its profile apart, so reading them all for each would take the square of the ring's size. */
  #follow(changes: Change[]): void {
    if (changes.length === 0) return;
    if (this.#loadedFor !== this.#identity.state) return void this.reload();
    const ofProfiles = changes.filter(({ kind }) => kind === PROFILE.name);
    for (const { key } of ofProfiles) {
      const profile = this.#log.get(PROFILE, key);
      if (profile) this.#profiles.set(key, profile);
      else this.#profiles.delete(key);
    }
    if (ofProfiles.length < changes.length) this.#readRoll();
    this.events.emit('changed');
  }

  #readRoll(): void {
    const { founder, admissions } = this.#identity.state;
    const keysOf = (records: { key: string }[]) =>
      records.map(({ key }) => key).filter((key) => peerIdSchema.safeParse(key).success);
    const logged = keysOf(this.#log.list(ADMISSION));
    for (const peerId of logged) this.#vouchedFor.delete(peerId);
    this.#admitted = new Set([founder, ...this.#vouchedFor, ...keysOf(admissions), ...logged]);
    const removals = this.#log.list(REMOVAL);
    const latestFirst = [...removals, ...this.#log.list(DEPARTURE)].sort((a, b) => b.clock - a.clock);
    this.#departed = new Map(latestFirst.map(({ key, clock }) => [key, clock]));
    this.#removed = new Set(keysOf(removals));
    if (this.wasRemoved) {
      this.#admitted = new Set([this.#identity.signer.peerId]);
      this.#departed.delete(this.#identity.signer.peerId);
    }
    this.#all = undefined;
  }

  /** Whether this member has been removed. It then goes on as if it were alone. */
  get wasRemoved(): boolean {
    return !!this.#identity.state.wasRemoved || this.#removed.has(this.#identity.signer.peerId);
  }

  /** An invitation is good only while this stays as it was, since a member that is removed may have kept one. */
  get removals(): number {
    return this.#removed.size;
  }

  get hasCheckpoints(): boolean {
    return this.#log.checkpoints.ids.length > 0;
  }

  has(peerId: string): boolean {
    return this.#admitted.has(peerId) && !this.#departed.has(peerId);
  }

  /** What a member wrote stays valid after it has left. */
  everHad(peerId: string): boolean {
    return this.#admitted.has(peerId);
  }

  hasDeparted(peerId: string): boolean {
    return this.#departed.has(peerId);
  }

  hasRemoved(peerId: string): boolean {
    return this.#removed.has(peerId);
  }

  goneAt(peerId: string): number | undefined {
    return this.#departed.get(peerId);
  }

  /** For a batch job's client, the member whose invitation it used. That one answers for what the client leaves behind. */
  sponsorOf(peerId: string): string | undefined {
    const { isClient, invitedBy } = this.profileOf(peerId);
    // Of a client that joined at an earlier release, only the member that let it in is known.
    return isClient ? (invitedBy?.issuer ?? this.#log.list(ADMISSION, peerId)[0]?.author) : undefined;
  }

  /** Whether `member` has the rights of `client`: as its sponsor, or as another job's client with the same invitation. */
  actsFor(member: string, client: string): boolean {
    if (this.sponsorOf(client) === member) return true;
    const [own, theirs] = [member, client].map((each) => this.profileOf(each).invitedBy);
    return !!own && own.key === theirs?.key && provesInvitation(own, member) && provesInvitation(theirs, client);
  }

  mostEverDonatedBy(peerId: string): number {
    return this.#log.valuesBy(peerId, PROFILE).reduce((most, { donatedBytes }) => Math.max(most, donatedBytes), 0);
  }

  /** This member included. */
  all(): string[] {
    this.#all ??= [...this.#admitted.difference(this.#departed)];
    return [...this.#all];
  }

  /**
   * Those of whom a majority is counted. Joins that broke off count as one: together they must not outvote the members,
   * but one may be a newcomer that was cut off before its profile came.
   */
  voters(): string[] {
    const all = this.all().filter((peerId) => !this.profileOf(peerId).isClient);
    const brokenJoin = all.find((peerId) => !this.hasProfileOf(peerId));
    return all.filter((peerId) => this.hasProfileOf(peerId) || peerId === brokenJoin);
  }

  everHadOthers(): boolean {
    return this.#admitted.size > 1 || this.wasRemoved || this.hasCheckpoints;
  }

  profileOf(peerId: string): Profile {
    return this.#profiles.get(peerId) ?? { name: `…${peerId.slice(-6)}`, addresses: [], donatedBytes: 0 };
  }

  hasProfileOf(peerId: string): boolean {
    return this.#profiles.has(peerId);
  }

  /** The latest first. */
  addressesEverOf(peerId: string): string[] {
    return this.#log
      .valuesBy(peerId, PROFILE)
      .reverse()
      .flatMap(({ addresses }) => addresses);
  }

  publishProfile(profile: Profile, evenIfSame = false): void {
    const self = this.#identity.signer.peerId;
    const record = change(PROFILE, self, profileSchema.parse(profile));
    if (evenIfSame || record.value !== JSON.stringify(this.#profiles.get(self))) this.#log.write(record);
  }

  /** Returns the new member's proof of membership. */
  admit(peerId: string): Operation[] {
    this.#log.recovery.end();
    return [...this.#identity.state.admissions, ...this.#log.write(change(ADMISSION, peerId, true))];
  }

  /** Accepts a member that joined while this one was away, or a client that a checkpoint has forgotten. */
  vouchFor(peerId: string, admissions: Operation[]): boolean {
    if (this.has(peerId)) return true;
    if (this.wasRemoved || !provesMembership(admissions, this.#identity.state.founder, peerId)) return false;
    // A member that is gone may have signed this afterwards. If it was before, the log will say so.
    const { coverage } = this.#log.checkpoints;
    const wasAdmitted = (key: string) => this.#admitted.has(key) || coverage.upTo(key) > 0;
    const isUnheardOf = ({ author, key }: Operation) => this.#departed.has(author) && !wasAdmitted(key);
    if (admissions.some(isUnheardOf)) return false;
    for (const { key } of admissions) this.#vouchedFor.add(key);
    const isForgotten =
      admissions.some((each) => each.key === peerId && coverage.drops(each)) && !this.#departed.has(peerId);
    if (isForgotten && !this.profileOf(this.#log.author).isClient) this.#log.write(change(ADMISSION, peerId, true));
    this.reload();
    return this.has(peerId);
  }

  /** For a member with no log, which can tell who belongs only by an invitation. */
  takeOnTrust(peerIds: string[]): void {
    for (const peerId of peerIds) this.#vouchedFor.add(peerId);
    this.reload();
  }

  depart(): void {
    this.#log.write(change(DEPARTURE, this.#identity.signer.peerId, true));
  }

  remove(peerId: string): void {
    this.#log.write(change(REMOVAL, peerId, true));
  }

  /** For when a member has said so. The log is closed to this one by then. */
  learnOfRemoval(): void {
    try {
      this.#identity.update({ wasRemoved: true });
    } catch {
      // The disk is full. It is told again at each member that it calls on.
    }
    this.reload();
  }
}
