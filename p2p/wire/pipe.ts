export interface PipeListener {
  /** The bytes are only valid during the call. */
  data(bytes: Uint8Array): void;
  /** Where the next bytes belong, if a pipe may put them there before it calls `data`. */
  place(): Uint8Array | undefined;
  closed(): void;
}

/** An authenticated, ordered byte stream to one member. Senders are bounded by what the other side has asked for. */
export interface Pipe {
  listen(listener: PipeListener): void;
  send(parts: Uint8Array[]): void;
  pause(): void;
  resume(): void;
  close(): void;
}
