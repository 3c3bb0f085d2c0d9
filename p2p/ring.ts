import { join } from 'node:path';
import { ignore } from './async.ts';
import { Lookups } from './dht/lookups.ts';
import { DAY_MS } from './log/checkpoints/ages.ts';
import { Checkpointer } from './log/checkpoints/checkpointer.ts';
import type { SubjectRules } from './log/checkpoints/rules.ts';
import { PartialLog } from './log/partial-log.ts';
import { RecordLog } from './log/record-log.ts';
import { RecordSync } from './log/record-sync.ts';
import type { Signer } from './log/signing.ts';
import { Belonging, type BelongingOptions } from './members/belonging.ts';
import { Donors } from './members/donors.ts';
import { Door } from './members/door.ts';
import { Identity } from './members/identity.ts';
import { Listeners, type ListenOptions } from './members/listeners.ts';
import { Membership, type Profile } from './members/membership.ts';
import { Neighbours } from './members/neighbours.ts';
import { Presence } from './members/presence.ts';
import { Pulses } from './members/pulses.ts';
import { Reach } from './members/reach.ts';
import { Roll } from './members/roll.ts';
import { Twins } from './members/twins.ts';
import { Vanished } from './members/vanished.ts';
import { Gossip } from './network/gossip.ts';
import { type BulkLane, CONTROL_PROTOCOL, type Network } from './network/network.ts';
import { Relaying } from './network/relaying.ts';
import type { Clock, Storage, Timer } from './ports.ts';
import { Rpc } from './wire/rpc.ts';

const ANNOUNCE_MS = 1500;
const ADDRESS_CHECK_MS = 5000;

export interface RingOptions extends ListenOptions, BelongingOptions {
  storage: Storage;
  folder: string;
  profile(): Omit<Profile, 'addresses'>;
  /** What checkpoints may drop besides old profiles, and the fewest operations for which one is made. */
  checkpoints?: SubjectRules & { leastDropped(): number };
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
  readonly #belonging: Belonging;
  readonly #donors: Donors;
  readonly #listeners: Listeners;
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
    const mayDial = (peerId: string) => this.#belonging.isJoining || members.has(peerId);
    this.#listeners = new Listeners(options, { identity, network, bulkLane: this.bulkLane, mayDial });
    const door = new Door(clock, identity, members, network);
    const twins = new Twins({
      ...options,
      identity,
      members,
      records: this.records,
      door,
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
    const sync = new RecordSync(this.records, rpc, this.gossip, mayWrite, () => this.#belonging.partFromTwin());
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
      door,
      sync,
      log,
    });
    this.#belonging = new Belonging(options, {
      ...{ identity, members, network, rpc, presence, partial, door, twins },
      records: this.records,
      bulkLane: this.bulkLane,
      listeners: this.#listeners,
      neighbours: this.neighbours,
      reach: this.reach,
      publishProfile: () => this.publishProfile(),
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
    await this.#belonging.start();
    this.#checkpointer.start();
    this.#addressWatch = this.clock
      .setInterval(() => void this.#belonging.followAddresses().catch(ignore), ADDRESS_CHECK_MS)
      .unref();
  }

  async stop(): Promise<void> {
    this.clock.clear(this.#addressWatch);
    this.#checkpointer.stop();
    await this.#belonging.stop();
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
    return this.#belonging.invite(expiresAt);
  }

  /** If no member lets this one in, it stays as it was. `beforeNewId` may throw, to keep the id that it has. */
  join(pasted: string, beforeNewId?: () => Promise<void>): Promise<void> {
    return this.#belonging.join(pasted, beforeNewId);
  }

  /** Keeps the records that are `carried`, and forgets the rest of the ring. */
  leave(leftBehind?: string[]): Promise<void> {
    return this.#belonging.leave(leftBehind);
  }
}
