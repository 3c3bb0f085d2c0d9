import { join } from 'node:path';
import pLimit from 'p-limit';
import { ignore } from './async.ts';
import { Lookups } from './dht/lookups.ts';
import { CodedError, RingError } from './errors.ts';
import { DAY_MS } from './log/checkpoints/ages.ts';
import { Checkpointer } from './log/checkpoints/checkpointer.ts';
import type { SubjectRules } from './log/checkpoints/rules.ts';
import { PartialLog } from './log/partial-log.ts';
import { type AuthoredChange, type Change, RecordLog } from './log/record-log.ts';
import { RecordSync } from './log/record-sync.ts';
import type { Signer } from './log/signing.ts';
import { Donors } from './members/donors.ts';
import { Door } from './members/door.ts';
import { Identity, type Parting } from './members/identity.ts';
import { type Contact, founderTagOf, type Invitation, readInvitation, writeInvitation } from './members/invitation.ts';
import { invitedBy } from './members/invited-by.ts';
import { noteContacts, otherContacts, redeem } from './members/joining.ts';
import { Listeners, type ListenOptions } from './members/listeners.ts';
import { MEMBERSHIP_KINDS, Membership, type Profile } from './members/membership.ts';
import { Neighbours } from './members/neighbours.ts';
import { Presence } from './members/presence.ts';
import { Pulses } from './members/pulses.ts';
import { Reach } from './members/reach.ts';
import { Roll } from './members/roll.ts';
import { Twins } from './members/twins.ts';
import { Vanished } from './members/vanished.ts';
import { isLoopback } from './network/addresses.ts';
import { Gossip } from './network/gossip.ts';
import { type BulkLane, CONTROL_PROTOCOL, type Network } from './network/network.ts';
import { Relaying } from './network/relaying.ts';
import type { Clock, Logger, Storage, Timer } from './ports.ts';
import { Rpc } from './wire/rpc.ts';
import { ringRemedy, say } from './words.ts';

const SETTLE_MS = 2500;
const ANNOUNCE_MS = 1500;
const ADDRESS_CHECK_MS = 5000;

export interface RingOptions extends ListenOptions {
  clock: Clock;
  storage: Storage;
  folder: string;
  profile(): Omit<Profile, 'addresses'>;
  /** Chooses the records that go on under a new id. `leftBehind` is what `leave` was given. */
  carried(records: AuthoredChange[], formerPeerId: string, leftBehind: string[]): Change[];
  /** The same for a twin that stays in its ring, among what it wrote from `forkedAt` on. `log` is still the old one. */
  carriedFromFork?(forked: AuthoredChange[], log: RecordLog, formerPeerId: string, forkedAt: number): Change[];
  /** What checkpoints may drop besides old profiles, and the fewest operations for which one is made. */
  checkpoints?: SubjectRules & { leastDropped(): number };
  log: Logger;
}

const KEEP_ALL = { dispensable: () => [], rescue: () => [], leastDropped: () => Infinity };

/** This member's place in a ring. Register services and topics, then `start`. */
export class Ring {
  /** The clock that its deadlines go by. */
  readonly clock: Clock;
  readonly records: RecordLog;
  readonly partial: PartialLog;
  readonly lookups: Lookups;
  readonly members: Membership;
  readonly presence: Presence;
  readonly pulses: Pulses;
  readonly rpc: Rpc;
  readonly gossip: Gossip;
  readonly neighbours: Neighbours;
  readonly reach: Reach;
  readonly vanished: Vanished;
  readonly network: Network;
  readonly bulkLane: BulkLane;
  readonly #identity: Identity;
  readonly #options: RingOptions;
  readonly #checkpointer: Checkpointer;
  readonly #door: Door;
  readonly #donors: Donors;
  readonly #listeners: Listeners;
  readonly #twins: Twins;
  readonly #inTurn = pLimit(1);
  readonly #met = Promise.withResolvers<void>();
  #isJoining = false;
  #isStopped = false;
  #search: Promise<void> | undefined;
  #addressWatch: Timer | undefined;

  static async open(options: RingOptions): Promise<Ring> {
    return new Ring(await Identity.open(options, join(options.folder, 'identity.json')), options);
  }

  private constructor(identity: Identity, options: RingOptions) {
    const { clock, stack, log } = options;
    const self = () => this.peerId;
    this.clock = clock;
    this.#identity = identity;
    this.#options = options;
    this.records = new RecordLog(options, join(options.folder, 'records.db'), () => identity.signer);
    const members = new Membership(this.records, identity);
    const relaying = new Relaying(members, () => this.rpc.pacing.serving);
    const network = stack.createNetwork(members, relaying);
    const rpc = new Rpc(clock, {
      self,
      open: async (peerId, lane) => {
        await this.reach.connect(peerId);
        return lane === 'bulk' ? this.bulkLane.open(peerId) : network.openPipe(peerId, CONTROL_PROTOCOL);
      },
    });
    network.handle(CONTROL_PROTOCOL, (peerId, pipe) => rpc.accept(peerId, pipe));
    this.members = members;
    this.network = network;
    this.rpc = rpc;
    this.gossip = new Gossip(network, members, log);
    const certificate = () => identity.state.certificate;
    this.bulkLane = stack.createBulkLane({ certificate, members, network, relaying, rpc, log });
    const mayDial = (peerId: string) => this.#isJoining || members.has(peerId);
    this.#listeners = new Listeners(options, { identity, network, bulkLane: this.bulkLane, mayDial });
    this.#door = new Door(clock, identity, members, network);
    this.#twins = new Twins({
      ...options,
      identity,
      members,
      records: this.records,
      door: this.#door,
      addresses: () => this.addresses,
      hasCompany: () => this.presence.online().length > 1,
      restateProfile: () => this.publishProfile({ evenIfSame: true }),
    });
    const presence = new Presence({ clock, self, members, rpc, isConnected: (peerId) => network.isConnected(peerId) });
    const pulses = new Pulses({ clock, self, network, presence, rpc, recordsDigest: () => this.records.digest() });
    this.presence = presence;
    this.pulses = pulses;
    this.#donors = new Donors({ self, members, presence });
    const mayWrite = (author: string) => members.everHad(author);
    const sync = new RecordSync(this.records, rpc, this.gossip, mayWrite, async () => {
      // A search that is under way may have begun before there was cause.
      await Promise.all([this.#met.promise, this.#search]);
      if (!this.#isStopped) await this.#searchOnce();
    });
    const shared = { clock, self, members, network, rpc, presence, pulses };
    const keepsLog = (peerId: string) =>
      peerId !== self() && members.has(peerId) && !members.profileOf(peerId).isClient;
    const logParts = { clock, log: this.records, rpc, sync, mayWrite };
    const partial = new PartialLog({
      ...logParts,
      keepers: () => members.all().filter(keepsLog),
      isClient: !!options.profile().isClient,
      isArriving: () => !!identity.state.isArriving,
      arrived: () => identity.update({ isArriving: undefined }),
    });
    partial.events.on('changed', () => {
      const isArriving = partial.isInBackground;
      if (isArriving !== !!presence.detailsOf(self()).isArriving) presence.describe({ isArriving }, { urgent: true });
    });
    sync.detour = partial;
    this.partial = partial;
    const { checkpoints: subjects = KEEP_ALL } = options;
    const isOnline = (peerId: string) => this.presence.isOnline(peerId);
    this.#checkpointer = new Checkpointer({
      ...{ ...logParts, subjects, isOnline, logger: log, leastDropped: subjects.leastDropped },
      members: new Roll({ log: this.records, members, isOnline, founder: () => identity.state.founder }),
      signer: () => identity.signer,
      isPartial: () => partial.isPartial || partial.isClient,
    });
    this.lookups = new Lookups({
      ...{ ...logParts, partial, network },
      isKeeper: (peerId) => keepsLog(peerId) && !presence.detailsOf(peerId).isArriving,
      online: () => presence.online(),
    });
    this.reach = new Reach({ ...shared, relaying });
    this.vanished = new Vanished(shared);
    this.neighbours = new Neighbours({
      ...shared,
      reach: this.reach,
      vanished: this.vanished,
      door: this.#door,
      sync,
      log,
    });
  }

  get peerId(): string {
    return this.#identity.signer.peerId;
  }

  get signer(): Signer {
    return this.#identity.signer;
  }

  get isSharing(): boolean {
    return this.#identity.state.sharing;
  }

  /** The id that this member gave up, because its directory was a copy of another machine's or the other way round. */
  get twin(): string | undefined {
    return this.#identity.state.twin;
  }

  get bulkPort(): number {
    return this.#identity.state.ports.bulk ?? 0;
  }

  get addresses(): string[] {
    return this.#listeners.addresses;
  }

  /** The donors that are online, this member included if it is one. */
  donors(): string[] {
    return this.#donors.all();
  }

  /** Online donors, nearest to `id` first, and last those that are paused or still wait for the log; the first is its home. */
  nearest(id: string, count = Infinity): string[] {
    return this.#donors.nearest(id, count);
  }

  async start(): Promise<void> {
    for (const bytes of this.isSharing ? this.records.recovery.salvagedCheckpoints() : [])
      await this.#checkpointer.exchange.adopt(bytes);
    this.records.recovery.salvage({ isAlone: !this.isSharing });
    // A member of a ring has at least written its profile. With no trace of that, only its keys were restored.
    if (this.isSharing && !(this.peerId in this.records.progress())) this.records.recovery.begin();
    this.#carryRecordsOver();
    await this.#listeners.open(this.#identity.state.ringKey, this.isSharing);
    if (!this.#knowsOthers) this.#turnTo(this.#identity.state.contacts ?? []);
    // A copy must not write or meet anyone under its twin's id. A machine that has only moved waits here once.
    const parting = this.#twins.isListedElsewhere ? await this.#twins.search() : undefined;
    if (parting) await this.#part(parting);
    else await this.#meetRing();
    this.#checkpointer.start();
    this.#addressWatch = this.clock
      .setInterval(() => void this.#followAddresses().catch(ignore), ADDRESS_CHECK_MS)
      .unref();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.clock.clear(this.#addressWatch);
    this.#checkpointer.stop();
    await this.#search;
    await this.#closeLanes();
  }

  /** The members that people count on: all but clients that have ended. */
  expected(): string[] {
    return this.members.all().filter((each) => this.presence.isOnline(each) || !this.members.profileOf(each).isClient);
  }

  /** Call when the profile may have changed. */
  publishProfile({ evenIfSame = false } = {}): void {
    const profile = this.#options.profile();
    const week = profile.isClient ? Math.floor(this.clock.now() / (7 * DAY_MS)) : undefined;
    const { invitedBy } = this.#identity.state;
    this.members.publishProfile(
      { ...profile, addresses: this.addresses, invitedBy, week, takesCheckpoints: true },
      evenIfSame,
    );
  }

  /** Waits a moment for connected members to have what was just written, so that a user's next command there sees it. */
  async announce(): Promise<void> {
    await this.neighbours.catchUp(ANNOUNCE_MS);
  }

  invite(expiresAt: number): Promise<string> {
    return this.#inTurn(async () => {
      if (this.members.wasRemoved)
        throw new RingError(
          'removed',
          say`This machine was removed from its ring. ${ringRemedy.leave} to start a new one.`,
        );
      if (!this.isSharing) {
        this.#identity.update({ sharing: true });
        if (!isLoopback(this.#options.host)) await this.#reopen();
      }
      const { ringKey, founder } = this.#identity.state;
      const others = otherContacts(this.peerId, this.members, this.presence, this.reach);
      const issuer = { peerId: this.peerId, addresses: this.addresses };
      const founderTag = founderTagOf(founder);
      const { removals } = this.members;
      return writeInvitation(
        { ringKey, founderTag, expiresAt, removals, contacts: [issuer, ...others] },
        this.#identity.signer,
      );
    });
  }

  /** If no member lets this one in, it stays as it was. `beforeNewId` may throw, to keep the id that it has. */
  join(pasted: string, beforeNewId?: () => Promise<void>): Promise<void> {
    return this.#inTurn(async () => {
      const invitation = readInvitation(pasted, this.clock.now());
      if (Buffer.compare(invitation.ringKey, this.#identity.state.ringKey) === 0) {
        if (invitation.contacts[0].peerId === this.peerId) {
          throw new RingError('bad-invitation', 'This invitation was made here. Give it to a colleague to join with.');
        }
        // It may bring the only addresses that still answer.
        this.#turnTo(invitation.contacts);
        await this.neighbours.reconnect(SETTLE_MS);
        if (!this.members.wasRemoved) return;
      }
      if (this.members.all().length > 1) {
        throw new RingError('refused', say`This machine is already in another ring. ${ringRemedy.leave} first.`);
      }
      if (this.members.everHadOthers()) await this.#becomeRingOfOne();
      await this.#enter(invitation).catch(async (error) => {
        if (!(error instanceof CodedError) || error.code !== 'id-taken') throw error;
        const twin = this.peerId;
        await beforeNewId?.();
        await this.#becomeRingOfOne();
        this.#identity.update({ twin });
        await this.#enter(invitation);
      });
      this.members.reload();
      this.publishProfile();
      await this.neighbours.start(4 * SETTLE_MS);
    });
  }

  /** Keeps the records that are `carried`, and forgets the rest of the ring. */
  leave(leftBehind?: string[]): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.isSharing) return;
      this.members.depart();
      await this.neighbours.catchUp(SETTLE_MS);
      await this.#becomeRingOfOne(leftBehind);
      await this.#reopen();
    });
  }

  /** False after a join that broke off, or when only its keys were restored. */
  get #knowsOthers(): boolean {
    return this.members.all().some((each) => each !== this.peerId && this.members.hasProfileOf(each));
  }

  #turnTo(contacts: Contact[]): void {
    noteContacts(this.network, contacts);
    if (!this.#knowsOthers) this.members.takeOnTrust(contacts.map(({ peerId }) => peerId));
  }

  /** Connections from an address that has gone look open, and members go on dialling it until they hear. */
  async #followAddresses(): Promise<void> {
    void this.#searchOnce();
    const hasMoved = this.#listeners.noteMove();
    this.publishProfile();
    if (!hasMoved) return;
    await this.neighbours.hangUpOnTheSilent();
    await this.neighbours.reconnect(SETTLE_MS);
  }

  #searchOnce(): Promise<void> {
    this.#search ??= this.#searchForTwin()
      .catch((error) => this.#options.log.error({ err: error }, 'New keys could not be taken'))
      .finally(() => {
        this.#search = undefined;
      });
    return this.#search;
  }

  async #searchForTwin(): Promise<void> {
    const { peerId } = this;
    const parting = await this.#twins.search();
    if (parting)
      await this.#inTurn(() => (this.#isStopped || this.peerId !== peerId ? undefined : this.#part(parting)));
  }

  async #part(parting: Parting): Promise<void> {
    await this.#closeLanes();
    // A log that has forked starts afresh, and with it goes every member's address.
    for (const each of this.members.all()) this.network.discovered.set(each, this.members.profileOf(each).addresses);
    this.network.discovered.set(this.peerId, parting.addresses);
    await this.#identity.part(parting);
    this.#options.log.warn({ twin: this.twin }, 'Another machine has the same keys, so this one has taken new ones');
    this.#carryRecordsOver();
    this.members.reload();
    await this.#reopen();
  }

  async #enter(invitation: Invitation): Promise<void> {
    this.#isJoining = true;
    try {
      await this.#closeLanes();
      await this.#listeners.open(invitation.ringKey, true);
      const { clock, useMdns } = this.#options;
      const welcome = await redeem(invitation, { clock, network: this.network, door: this.#door, useMdns });
      const { ringKey, contacts } = invitation;
      const ofClient = this.partial.isClient ? { invitedBy: await invitedBy(invitation, this.peerId) } : {};
      this.#identity.update({ ...welcome, ...ofClient, ringKey, contacts, sharing: true, isArriving: true });
    } catch (error) {
      await this.#reopen();
      throw error;
    } finally {
      this.#isJoining = false;
    }
  }

  async #becomeRingOfOne(leftBehind?: string[]): Promise<void> {
    await this.#closeLanes();
    await this.#identity.renew(leftBehind);
    this.#carryRecordsOver();
  }

  #carryRecordsOver(): void {
    const { formerPeerId, leftBehind = [], forkedAt } = this.#identity.state;
    if (formerPeerId === undefined) return;
    const choose = (all: AuthoredChange[]) => {
      const records = all.filter(({ kind }) => !MEMBERSHIP_KINDS.includes(kind));
      if (forkedAt === undefined) return this.#options.carried(records, formerPeerId, leftBehind);
      const forked = records.filter(({ author, clock }) => author === formerPeerId && clock >= forkedAt);
      return this.#options.carriedFromFork?.(forked, this.records, formerPeerId, forkedAt) ?? forked;
    };
    if (!(this.peerId in this.records.progress())) this.records.restart(choose);
    this.#identity.update({ formerPeerId: undefined, leftBehind: undefined, forkedAt: undefined });
    this.members.reload();
  }

  async #reopen(): Promise<void> {
    await this.#closeLanes();
    await this.#listeners.open(this.#identity.state.ringKey, this.isSharing);
    await this.#meetRing();
  }

  async #meetRing(): Promise<void> {
    this.#twins.meetRing();
    this.#met.resolve();
    this.publishProfile();
    await this.neighbours.start(SETTLE_MS);
  }

  async #closeLanes(): Promise<void> {
    this.neighbours.stop();
    this.rpc.disconnect();
    await Promise.all([this.bulkLane.close(), this.network.close()]);
  }
}
