export interface Extent {
  length: number;
  /** Unwritten: it reads as zeros and takes no room. */
  isHole: boolean;
}

/** What the NBD server serves. Calls may overlap. Failures are `LarderError`s; `no-room` becomes ENOSPC. */
export interface BlockDevice {
  readonly size: number;
  readonly preferredBytes: number;
  /** The bytes come in pieces, as joining them would copy them. They are the caller's. */
  read(offset: number, length: number): Promise<Uint8Array[]>;
  /** The device has done with `bytes` once this settles. */
  write(offset: number, bytes: Uint8Array): Promise<void>;
  zero(offset: number, length: number): Promise<void>;
  /** Makes durable every write that has returned. */
  flush(): Promise<void>;
  extents(offset: number, length: number): Promise<Extent[]>;
}
