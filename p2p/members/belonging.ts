import pLimit from 'p-limit';
import { CodedError, RingError } from '../errors.ts';
import type { PartialLog } from '../log/partial-log.ts';
import type { AuthoredChange, Change, RecordLog } from '../log/record-log.ts';
import { isLoopback } from '../network/addresses.ts';
import type { BulkLane, Network } from '../network/network.ts';
import type { Clock, Logger } from '../ports.ts';
import type { Rpc } from '../wire/rpc.ts';
import { ringRemedy, say } from '../words.ts';
import type { Door } from './door.ts';
import type { Identity, Parting } from './identity.ts';
import { type Contact, founderTagOf, type Invitation, readInvitation, writeInvitation } from './invitation.ts';
import { invitedBy } from './invited-by.ts';
import { noteContacts, otherContacts, redeem } from './joining.ts';
import type { Listeners, ListenOptions } from './listeners.ts';
import { MEMBERSHIP_KINDS, type Membership } from './membership.ts';
import type { Neighbours } from './neighbours.ts';
import type { Presence } from './presence.ts';
import type { Reach } from './reach.ts';
import type { Twins } from './twins.ts';

const SETTLE_MS = 2500;

export interface BelongingOptions extends Pick<ListenOptions, 'host' | 'useMdns'> {
  clock: Clock;
  /** Chooses the records that go on under a new id. `leftBehind` is what `leave` was given. */
  carried(records: AuthoredChange[], formerPeerId: string, leftBehind: string[]): Change[];
  /** The same for a twin that stays in its ring, among what it wrote from `forkedAt` on. `log` is still the old one. */
  carriedFromFork?(forked: AuthoredChange[], log: RecordLog, formerPeerId: string, forkedAt: number): Change[];
  log: Logger;
}

interface Parts {
  identity: Identity;
  members: Membership;
  records: RecordLog;
  partial: PartialLog;
  network: Network;
  bulkLane: BulkLane;
  rpc: Rpc;
  listeners: Listeners;
  door: Door;
  twins: Twins;
  neighbours: Neighbours;
  presence: Presence;
  reach: Reach;
  publishProfile(): void;
}

/** Changes which ring this member is in, and under which id: by inviting, joining, leaving, and parting from a twin. */
export class Belonging {
  readonly #options: BelongingOptions;
  readonly #parts: Parts;
  readonly #inTurn = pLimit(1);
  readonly #met = Promise.withResolvers<void>();
  #isJoining = false;
  #isStopped = false;
  #search: Promise<void> | undefined;

  constructor(options: BelongingOptions, parts: Parts) {
    this.#options = options;
    this.#parts = parts;
  }

  /** Meanwhile it may dial those that it does not know as members. */
  get isJoining(): boolean {
    return this.#isJoining;
  }

  get #peerId(): string {
    return this.#parts.identity.signer.peerId;
  }

  /** Opens the lanes, and meets the ring. */
  async start(): Promise<void> {
    const { identity, listeners, twins } = this.#parts;
    this.#carryRecordsOver();
    await listeners.open(identity.state.ringKey, identity.state.sharing);
    if (!this.#knowsOthers) this.#turnTo(identity.state.contacts ?? []);
    // A copy must not write or meet anyone under its twin's id. A machine that has only moved waits here once.
    const parting = twins.isListedElsewhere ? await twins.search() : undefined;
    if (parting) await this.#part(parting);
    else await this.#meetRing();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#search;
    await this.#closeLanes();
  }

  /** Call when there is cause to think that this member has one. */
  async partFromTwin(): Promise<void> {
    // A search that is under way may have begun before there was cause.
    await Promise.all([this.#met.promise, this.#search]);
    if (!this.#isStopped) await this.#searchOnce();
  }

  invite(expiresAt: number): Promise<string> {
    const { identity, listeners, members, presence, reach } = this.#parts;
    return this.#inTurn(async () => {
      if (members.wasRemoved)
        throw new RingError(
          'removed',
          say`This machine was removed from its ring. ${ringRemedy.leave} to start a new one.`,
        );
      if (!identity.state.sharing) {
        identity.update({ sharing: true });
        if (!isLoopback(this.#options.host)) await this.#reopen();
      }
      const { ringKey, founder } = identity.state;
      const others = otherContacts(this.#peerId, members, presence, reach);
      const issuer = { peerId: this.#peerId, addresses: listeners.addresses };
      const founderTag = founderTagOf(founder);
      const { removals } = members;
      return writeInvitation(
        { ringKey, founderTag, expiresAt, removals, contacts: [issuer, ...others] },
        identity.signer,
      );
    });
  }

  join(pasted: string, beforeNewId?: () => Promise<void>): Promise<void> {
    const { identity, members, neighbours, publishProfile } = this.#parts;
    return this.#inTurn(async () => {
      const invitation = readInvitation(pasted, this.#options.clock.now());
      if (Buffer.compare(invitation.ringKey, identity.state.ringKey) === 0) {
        if (invitation.contacts[0].peerId === this.#peerId) {
          throw new RingError('bad-invitation', 'This invitation was made here. Give it to a colleague to join with.');
        }
        // It may bring the only addresses that still answer.
        this.#turnTo(invitation.contacts);
        await neighbours.reconnect(SETTLE_MS);
        if (!members.wasRemoved) return;
      }
      if (members.all().length > 1) {
        throw new RingError('refused', say`This machine is already in another ring. ${ringRemedy.leave} first.`);
      }
      if (members.everHadOthers()) await this.#becomeRingOfOne();
      await this.#enter(invitation).catch(async (error) => {
        if (!(error instanceof CodedError) || error.code !== 'id-taken') throw error;
        const twin = this.#peerId;
        await beforeNewId?.();
        await this.#becomeRingOfOne();
        identity.update({ twin });
        await this.#enter(invitation);
      });
      members.reload();
      publishProfile();
      await neighbours.start(4 * SETTLE_MS);
    });
  }

  leave(leftBehind?: string[]): Promise<void> {
    const { identity, members, neighbours } = this.#parts;
    return this.#inTurn(async () => {
      if (!identity.state.sharing) return;
      members.depart();
      await neighbours.catchUp(SETTLE_MS);
      await this.#becomeRingOfOne(leftBehind);
      await this.#reopen();
    });
  }

  /** False after a join that broke off, or when only its keys were restored. */
  get #knowsOthers(): boolean {
    const { members } = this.#parts;
    return members.all().some((each) => each !== this.#peerId && members.hasProfileOf(each));
  }

  #turnTo(contacts: Contact[]): void {
    const { members, network } = this.#parts;
    noteContacts(network, contacts);
    if (!this.#knowsOthers) members.takeOnTrust(contacts.map(({ peerId }) => peerId));
  }

  /** Connections from an address that has gone look open, and members go on dialling it until they hear. */
  async followAddresses(): Promise<void> {
    const { listeners, neighbours, publishProfile } = this.#parts;
    void this.#searchOnce();
    const hasMoved = listeners.noteMove();
    publishProfile();
    if (!hasMoved) return;
    await neighbours.hangUpOnTheSilent();
    await neighbours.reconnect(SETTLE_MS);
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
    const peerId = this.#peerId;
    const parting = await this.#parts.twins.search();
    if (parting)
      await this.#inTurn(() => (this.#isStopped || this.#peerId !== peerId ? undefined : this.#part(parting)));
  }

  async #part(parting: Parting): Promise<void> {
    const { identity, members, network } = this.#parts;
    await this.#closeLanes();
    // A log that has forked starts afresh, and with it goes every member's address.
    for (const each of members.all()) network.discovered.set(each, members.profileOf(each).addresses);
    network.discovered.set(this.#peerId, parting.addresses);
    await identity.part(parting);
    this.#options.log.warn(
      { twin: identity.state.twin },
      'Another machine has the same keys, so this one has taken new ones',
    );
    this.#carryRecordsOver();
    members.reload();
    await this.#reopen();
  }

  async #enter(invitation: Invitation): Promise<void> {
    const { identity, listeners, door, network, partial } = this.#parts;
    this.#isJoining = true;
    try {
      await this.#closeLanes();
      await listeners.open(invitation.ringKey, true);
      const { clock, useMdns } = this.#options;
      const welcome = await redeem(invitation, { clock, network, door, useMdns });
      const { ringKey, contacts } = invitation;
      const ofClient = partial.isClient ? { invitedBy: await invitedBy(invitation, this.#peerId) } : {};
      identity.update({ ...welcome, ...ofClient, ringKey, contacts, sharing: true, isArriving: true });
    } catch (error) {
      await this.#reopen();
      throw error;
    } finally {
      this.#isJoining = false;
    }
  }

  async #becomeRingOfOne(leftBehind?: string[]): Promise<void> {
    await this.#closeLanes();
    await this.#parts.identity.renew(leftBehind);
    this.#carryRecordsOver();
  }

  #carryRecordsOver(): void {
    const { identity, members, records } = this.#parts;
    const { formerPeerId, leftBehind = [], forkedAt } = identity.state;
    if (formerPeerId === undefined) return;
    const choose = (all: AuthoredChange[]) => {
      const live = all.filter(({ kind }) => !MEMBERSHIP_KINDS.includes(kind));
      if (forkedAt === undefined) return this.#options.carried(live, formerPeerId, leftBehind);
      const forked = live.filter(({ author, clock }) => author === formerPeerId && clock >= forkedAt);
      return this.#options.carriedFromFork?.(forked, records, formerPeerId, forkedAt) ?? forked;
    };
    if (!(this.#peerId in records.progress())) records.restart(choose);
    identity.update({ formerPeerId: undefined, leftBehind: undefined, forkedAt: undefined });
    members.reload();
  }

  async #reopen(): Promise<void> {
    const { identity, listeners } = this.#parts;
    await this.#closeLanes();
    await listeners.open(identity.state.ringKey, identity.state.sharing);
    await this.#meetRing();
  }

  async #meetRing(): Promise<void> {
    const { twins, neighbours, publishProfile } = this.#parts;
    twins.meetRing();
    this.#met.resolve();
    publishProfile();
    await neighbours.start(SETTLE_MS);
  }

  async #closeLanes(): Promise<void> {
    const { network, rpc, bulkLane, neighbours } = this.#parts;
    neighbours.stop();
    rpc.disconnect();
    await Promise.all([bulkLane.close(), network.close()]);
  }
}
