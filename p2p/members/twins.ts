// Two machines have one id when an agent's directory is copied. This finds that out, and gets one of them its own.
import { EventEmitter } from 'node:events';
import { z } from 'zod';
import { atMost, ignore } from '../async.ts';
import { CodedError, RingError } from '../errors.ts';
import { coveredUpTo } from '../log/checkpoints/checkpoint-sync.ts';
import type { Operation } from '../log/operation.ts';
import type { RecordLog } from '../log/record-log.ts';
import { pull } from '../log/record-sync.ts';
import { isSignedBy } from '../log/signing.ts';
import { addressOf, isLoopback } from '../network/addresses.ts';
import { CONTROL_PROTOCOL, DOOR_PROTOCOL, type Network, type NetworkStack } from '../network/network.ts';
import type { Clock, Logger, Random } from '../ports.ts';
import { bytesSchema, procedure } from '../wire/procedure.ts';
import { callOnce, type Door, redeemOver } from './door.ts';
import type { Identity, Keys, Parting } from './identity.ts';
import { founderTagOf, readInvitation, writeInvitation } from './invitation.ts';
import type { Membership } from './membership.ts';

const PURPOSE = 'larder twin 1';
const MOST_ADDRESSES = 8;
const ANSWER_MS = 6000;
/** Enough for two clocks that disagree. The invitation is shown to the twin alone. */
const INVITATION_MS = 7 * 86_400_000;
const PAGE_OPERATIONS = 200;
const RETRY_MS = 60_000;
/** An address that stays silent is most likely one that this machine has moved from. */
const MOST_RETRIES = 15;

/** One start of an agent. */
const runSchema = z.object({ id: z.string().max(64), startedAt: z.number(), hasMetRing: z.boolean() });
type Run = z.infer<typeof runSchema>;

/** The caller has thrown-away keys, as no peer can dial its own id. Its signature shows that it has the real ones too. */
const greet = procedure({
  name: 'door.twin/1',
  request: z.object({
    run: runSchema,
    addresses: z.array(z.string().max(200)).max(MOST_ADDRESSES),
    signature: bytesSchema(64),
  }),
  reply: runSchema,
});

/** One that the ring has met keeps the id, and of two such the elder. Both compare the same values, so they agree. */
const outranks = (a: Run, b: Run) =>
  (+b.hasMetRing - +a.hasMetRing || a.startedAt - b.startedAt || +(a.id > b.id) - +(a.id < b.id)) < 0;

const isLocal = (address: string) => isLoopback(address.split('/')[2] ?? '');

interface Parts {
  clock: Clock;
  random: Random;
  stack: NetworkStack;
  identity: Identity;
  members: Membership;
  records: RecordLog;
  door: Door;
  log: Logger;
  addresses(): string[];
  restateProfile(): void;
  /** Whether any other member is online. */
  hasCompany(): boolean;
}

export class Twins {
  readonly #parts: Parts;
  readonly #run: Run;
  /** Where a twin that outranks this member has called from. */
  #told: string[] = [];
  /** What was known of this id at the last search. */
  #searched = '';
  /** The clock of the last operation under this id that is known to have come from this agent. */
  #ownClock = 0;
  /** A twin may be out of reach, or another may answer first. One that writes nothing gives no further cause. */
  #retry: { at: number; left: number } | undefined;
  /** Kept until they are used, so that an attempt that breaks off leaves no second member behind. */
  #spareKeys: Keys | undefined;

  /** The id that a twin has gone to take. */
  #parting: string | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { clock, random, identity, members, records, door } = parts;
    this.#run = { id: random.bytes(16).toString('hex'), startedAt: clock.now(), hasMetRing: false };
    records.events.on('written', (written) => {
      if (written[0]?.previous === this.#ownClock) this.#ownClock = written.at(-1)?.clock ?? 0;
    });
    door.services.serve(greet, ({ run, addresses, signature }, { peerId }) => {
      if (!isSignedBy(identity.signer.peerId, [PURPOSE, peerId], signature))
        throw new RingError('bad-message', 'Only this member may ask that.');
      if (outranks(run, this.#run)) this.#told = addresses;
      else if (run.id !== this.#run.id) this.#parting = peerId;
      return this.#run;
    });
    members.events.on('changed', () => {
      if (this.#parting === undefined || !members.hasProfileOf(this.#parting)) return;
      this.#parting = undefined;
      // Its last word under this id may have given the ring its own address, and never reached this log.
      void clock.breathe().then(parts.restateProfile).catch(ignore);
    });
  }

  /** Call before this run first writes or meets anyone. */
  meetRing(): void {
    this.#run.hasMetRing = true;
  }

  /** Whether the log has this member at an address that is not its own. */
  get isListedElsewhere(): boolean {
    const { members, identity, addresses } = this.#parts;
    return members.profileOf(identity.signer.peerId).addresses.some((each) => !addresses().includes(each));
  }

  /**
   * Calls on the other addresses that this id has had, if there is cause: a start, a move, or an operation under this id
   * that came from elsewhere. It calls again, until the ring has been in reach for a while. If a twin there
   * outranks this member, has it admit new keys, and gives those.
   */
  async search(): Promise<Parting | undefined> {
    const { identity, members, records, addresses, hasCompany, log } = this.#parts;
    const now = this.#parts.clock.monotonic();
    const self = identity.signer.peerId;
    const [own, clock] = [addresses(), records.clocks.of(self)];
    const hasCause = this.#told.length > 0 || clock !== this.#ownClock || this.#searched !== `${self} ${own}`;
    const isDue = this.#retry !== undefined && now >= this.#retry.at;
    if (!(hasCause || isDue) || !identity.state.sharing || members.wasRemoved) return undefined;
    const known = new Set([...this.#told.splice(0), ...members.addressesEverOf(self)]);
    // Every member was on loopback before it joined. A twin there is on this machine, and has its other addresses too.
    const mayBeTwins = (address: string) => !own.includes(address) && (!isLocal(address) || own.every(isLocal));
    const elsewhere = [...known].filter(mayBeTwins).slice(0, MOST_ADDRESSES);
    [this.#ownClock, this.#searched] = [clock, `${self} ${own}`];
    const left = elsewhere.length === 0 ? 0 : hasCause ? MOST_RETRIES : (this.#retry?.left ?? 0) - +hasCompany();
    this.#retry = left > 0 ? { at: now + RETRY_MS, left } : undefined;
    if (elsewhere.length === 0) return undefined;
    return this.#visit(elsewhere).catch((error) => void log.warn({ err: error }, 'The search for a twin broke off'));
  }

  async #visit(addresses: string[]): Promise<Parting | undefined> {
    const { stack, identity } = this.#parts;
    const self = identity.signer.peerId;
    this.#spareKeys ??= await identity.newKeys();
    const keys = this.#spareKeys;
    const network = stack.createNetwork({
      events: new EventEmitter(),
      has: (peerId) => peerId === self,
      profileOf: () => ({ addresses }),
    });
    // The twin may call on the member that it has just admitted, and hangs up if nothing takes the call.
    for (const protocol of [DOOR_PROTOCOL, CONTROL_PROTOCOL]) network.handle(protocol, (_peerId, pipe) => pipe.close());
    await network.open({
      privateKey: keys.signer.privateKey,
      ringKey: identity.state.ringKey,
      listenAddress: addressOf('127.0.0.1', 0),
      useMdns: false,
      mayDial: (peerId) => peerId === self,
    });
    try {
      if (!(await this.#isOutranked(network, keys))) return undefined;
      // Tried again at once if it breaks off, and then at the next search.
      this.#told = addresses;
      const part = () => this.#part(network, keys, addresses);
      const parting = await part().catch(part);
      [this.#told, this.#spareKeys] = [[], undefined];
      return parting;
    } finally {
      await network.close();
    }
  }

  async #isOutranked(network: Network, keys: Keys): Promise<boolean> {
    const { clock, identity, addresses } = this.#parts;
    const { signer } = identity;
    const request = {
      run: this.#run,
      addresses: addresses().slice(0, MOST_ADDRESSES),
      signature: signer.sign([PURPOSE, keys.signer.peerId]),
    };
    if (!(await atMost(clock, ANSWER_MS, network.connect(signer.peerId).catch(ignore)))) return false;
    return callOnce({ clock, network }, signer.peerId, DOOR_PROTOCOL, greet, request).then(
      // An address that leads back here gives this very run, which does not outrank itself.
      (run) => outranks(run, this.#run),
      // The handshake has shown the keys. An earlier release refuses the call, and could not give way.
      (error) => error instanceof CodedError && error.code === 'refused',
    );
  }

  async #part(network: Network, keys: Keys, addresses: string[]): Promise<Parting> {
    const { clock, identity } = this.#parts;
    const { signer, state } = identity;
    // A copy may be older than some removals. Being the member that it invites to, it need not have heard of them.
    const ticket = {
      ringKey: state.ringKey,
      founderTag: founderTagOf(state.founder),
      removals: Number.MAX_SAFE_INTEGER,
    };
    const code = writeInvitation(
      { ...ticket, expiresAt: clock.now() + INVITATION_MS, contacts: [{ peerId: signer.peerId, addresses }] },
      signer,
    );
    const invitation = readInvitation(code, clock.now());
    const { admissions } = await redeemOver({ clock, network }, signer.peerId, keys.signer.peerId, invitation);
    return { keys, admissions, addresses, forkedAt: await this.#forkedAt(network) };
  }

  /** The clock of the first operation under this id that the twin lacks, if there is one. */
  async #forkedAt(network: Network): Promise<number | undefined> {
    const { clock, identity, records } = this.#parts;
    const author = identity.signer.peerId;
    const theirs = new Set<number>();
    for (let after: number | undefined = 0; after !== undefined; ) {
      const page: Operation[] = await callOnce({ clock, network }, author, CONTROL_PROTOCOL, pull, {
        author,
        after,
      });
      // Two that share an id may each have signed something else at one clock.
      for (const operation of page) if (records.fork.knows(operation)) theirs.add(operation.clock);
      after = page.at(-1)?.clock;
    }
    // The twin lacks what a checkpoint has dropped. An earlier release does not know the call.
    const covered = await callOnce({ clock, network }, author, CONTROL_PROTOCOL, coveredUpTo, author).catch((error) => {
      if (error instanceof CodedError && error.code === 'refused') return 0;
      throw error;
    });
    const shared = Math.max(
      Math.min(covered, records.checkpoints.sharedUpTo(author)),
      records.checkpoints.coverage.upTo(author),
    );
    for (let after: number | undefined = shared; after !== undefined; ) {
      const page = records.operationsAfter(author, after, PAGE_OPERATIONS);
      const first = page.find((operation) => !theirs.has(operation.clock));
      if (first) return first.clock;
      after = page.at(-1)?.clock;
    }
    return undefined;
  }
}
