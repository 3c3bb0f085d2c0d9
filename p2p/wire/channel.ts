import { z } from 'zod';
import { Changes } from '../async.ts';
import { CodedError, RingError, toldOf } from '../errors.ts';
import type { Clock, Timer } from '../ports.ts';
import { release } from './buffers.ts';
import { encodeFrame, FrameReader } from './frames.ts';
import { type Gates, Pacer, UNPACED } from './pacing.ts';
import type { Pipe } from './pipe.ts';
import { type Message, remediesSchema } from './procedure.ts';

const TICK_MS = 500;
const SLOW_BODY_MS = 2000;
const DEAD_AFTER_MS = 15_000;
const IDLE_AFTER_MS = 60_000;
const MAX_OPEN_CALLS = 4096;
const MAX_UNREAD_REPLIES = 8192;

const id = z.int();
const envelopeSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('call'), id, name: z.string().max(100), value: z.unknown() }),
  z.object({ type: z.literal('reply'), id, value: z.unknown() }),
  z.object({
    type: z.literal('fail'),
    id,
    code: z.string().max(100),
    message: z.string().max(20_000),
    remedies: remediesSchema,
  }),
  // A feed has many replies before its `end`. With `cancel` the caller gives up, or releases what the call holds.
  z.object({ type: z.enum(['end', 'cancel']), id }),
  // `held` says that its sender is keeping to a limit, and that slowness is no fault.
  z.object({ type: z.enum(['ping', 'pong', 'held']) }),
]);
type Envelope = z.infer<typeof envelopeSchema>;

export type Replies = AsyncIterable<Message<unknown>>;

export interface ChannelOwner {
  dispatch(name: string, request: Message<unknown>, signal: AbortSignal): Replies;
  /** The other side has been silent for longer than a call would bear, or has spoken again. */
  silenceChanged?(isSilent: boolean): void;
  closed?(): void;
}

interface OpenCall {
  replies: Message<unknown>[];
  changes: Changes;
  patienceMs: number;
  ended: boolean;
  error?: Error;
}

const gone = () => new RingError('unreachable', 'A member stopped answering.');

/** Many concurrent calls over one pipe. It pings while any is open, so that a frozen member is noticed. */
export class Channel {
  readonly #clock: Clock;
  readonly #pipe: Pipe;
  readonly #owner: ChannelOwner;
  readonly #pacer: Pacer;
  readonly #calls = new Map<number, OpenCall>();
  readonly #serving = new Map<number, AbortController>();
  #nextId = 0;
  #isClosed = false;
  #isSilent = false;
  // Counted in ticks, not by the clock, so that our own stall or sleep is not taken for the other side's silence.
  #silentMs = 0;
  #heldAt = Number.NEGATIVE_INFINITY;
  #framedAt = 0;
  /** While a body is arriving: when it began to, or its sender was last told that it is slow. */
  #bodyAt: number | undefined;
  #ticker: Timer | undefined;
  #idleTimer: Timer | undefined;

  constructor(clock: Clock, pipe: Pipe, owner: ChannelOwner, gates: Gates = UNPACED.calling) {
    this.#clock = clock;
    this.#pipe = pipe;
    this.#owner = owner;
    this.#pacer = new Pacer(pipe, gates, () => this.close());
    const reader = new FrameReader(({ header, body }) => this.#receive(envelopeSchema.parse(header), body));
    pipe.listen({
      data: (bytes) => {
        this.#silentMs = 0;
        this.#setSilent(false);
        try {
          this.#pacer.received(bytes.length, reader.push(bytes));
          if (this.#pacer.isHolding) this.#watch();
          // In the middle of a body the other side cannot say that it is holding back, but the trickle shows it.
          if (reader.isInBody && this.#clock.monotonic() - this.#framedAt > TICK_MS)
            this.#heldAt = this.#clock.monotonic();
          if (reader.isInBody) this.#tellIfSlow();
        } catch {
          this.close();
        }
      },
      // Under a limit every piece must be counted as it comes.
      place: () => (gates.down.sliceBytes === Number.POSITIVE_INFINITY ? reader.restOfBody : undefined),
      closed: () => this.close(),
    });
  }

  /** Whether a limit, on either side, has lately slowed this channel. */
  get isHeldBack(): boolean {
    return this.#clock.monotonic() - this.#heldAt < DEAD_AFTER_MS;
  }

  async *call(name: string, request: Message<unknown>, patienceMs: number, signal?: AbortSignal): Replies {
    signal?.throwIfAborted();
    if (this.#isClosed) throw gone();
    const id = this.#nextId++;
    const call: OpenCall = { replies: [], changes: new Changes(), patienceMs, ended: false };
    this.#calls.set(id, call);
    this.#watch();
    try {
      this.#send({ type: 'call', id, name, value: request.header }, request.body);
      for (;;) {
        const reply = call.replies.shift();
        if (reply) yield reply;
        else if (call.error) throw call.error;
        else if (call.ended) return;
        else await call.changes.next(signal);
      }
    } finally {
      this.#calls.delete(id);
      if (!call.ended) {
        this.#pacer.drop(id);
        this.#send({ type: 'cancel', id });
      }
    }
  }

  /** If the other side has forgotten this connection, it now says so, and the channel closes. */
  probe(): void {
    this.#send({ type: 'ping' });
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#clock.clear(this.#ticker);
    this.#clock.clear(this.#idleTimer);
    this.#pacer.drop();
    this.#pipe.close();
    for (const call of this.#calls.values()) if (!call.ended) fail(call, gone());
    for (const serving of this.#serving.values()) serving.abort(gone());
    this.#owner.closed?.();
  }

  #receive(envelope: Envelope, body?: Uint8Array): void {
    this.#framedAt = this.#clock.monotonic();
    this.#bodyAt = undefined;
    if (!('id' in envelope)) {
      if (envelope.type === 'held') this.#heldAt = this.#clock.monotonic();
      if (envelope.type === 'ping') this.#send({ type: 'pong' });
    } else if (envelope.type === 'call') {
      void this.#serve(envelope.id, envelope.name, { header: envelope.value, body });
    } else if (envelope.type === 'cancel') {
      this.#serving.get(envelope.id)?.abort();
      this.#pacer.drop(envelope.id);
    } else {
      const call = this.#calls.get(envelope.id);
      if (call === undefined || call.error) return;
      if (envelope.type === 'reply') call.replies.push({ header: envelope.value, body });
      else call.ended = true;
      if (envelope.type === 'fail') call.error = new CodedError(envelope.code, envelope);
      if (call.replies.length > MAX_UNREAD_REPLIES) call.error = new RingError('bad-message', 'Too many replies.');
      call.changes.notify();
    }
  }

  async #serve(id: number, name: string, request: Message<unknown>): Promise<void> {
    const serving = new AbortController();
    try {
      if (this.#serving.size >= MAX_OPEN_CALLS) throw new RingError('refused', 'Too many requests at once.');
      this.#serving.set(id, serving);
      this.#watch();
      for await (const { header, body, isGiven } of this.#owner.dispatch(name, request, serving.signal)) {
        if (serving.signal.aborted) return;
        this.#send({ type: 'reply', id, value: header }, body);
        if (isGiven) release(body);
      }
      this.#send({ type: 'end', id });
    } catch (error) {
      const code = error instanceof CodedError ? error.code : 'internal';
      const told = toldOf(error);
      this.#send({ type: 'fail', id, code, ...told, message: told.message.slice(0, 20_000) });
    } finally {
      this.#serving.delete(id);
    }
  }

  #send(envelope: Envelope, body?: Uint8Array): void {
    if (this.#isClosed) return;
    const [head, framedBody] = encodeFrame({ header: envelope, body });
    this.#pacer.send(head, framedBody, 'id' in envelope ? envelope.id : undefined);
    if (this.#pacer.isHolding) this.#watch();
  }

  /** The sender's pings are stuck behind its body, and it knows nothing of a relay's limit on the way. */
  #tellIfSlow(): void {
    const now = this.#clock.monotonic();
    this.#bodyAt ??= now;
    if (now - this.#bodyAt < SLOW_BODY_MS) return;
    this.#bodyAt = now;
    this.#send({ type: 'held' });
  }

  #watch(): void {
    if (this.#ticker !== undefined || this.#isClosed) return;
    this.#clock.clear(this.#idleTimer);
    this.#silentMs = 0;
    this.#ticker = this.#clock.setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #tick(): void {
    if (this.#pacer.isHolding) {
      // Pings and their answers are stuck behind what we hold back, so silence proves nothing, on either side.
      this.#heldAt = this.#clock.monotonic();
      this.#silentMs = 0;
      this.#send({ type: 'held' });
      return;
    }
    if (this.#calls.size + this.#serving.size === 0 && !this.#isSilent) {
      this.#clock.clear(this.#ticker);
      this.#ticker = undefined;
      // The side that opened the channel closes it, so that no call of its own can cross the closing.
      if (this.#nextId > 0) this.#idleTimer = this.#clock.setTimeout(() => this.close(), IDLE_AFTER_MS).unref();
      return;
    }
    if (this.#silentMs > 0) this.#send({ type: 'ping' });
    this.#silentMs += TICK_MS;
    for (const call of this.#calls.values()) {
      if (this.#silentMs < call.patienceMs || call.ended) continue;
      this.#setSilent(true);
      fail(call, gone());
    }
    if (this.#silentMs >= DEAD_AFTER_MS) this.close();
  }

  #setSilent(isSilent: boolean): void {
    if (isSilent === this.#isSilent) return;
    this.#isSilent = isSilent;
    this.#owner.silenceChanged?.(isSilent);
  }
}

function fail(call: OpenCall, error: Error): void {
  call.error ??= error;
  call.changes.notify();
}
