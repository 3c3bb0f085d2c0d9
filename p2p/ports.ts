// What the ring takes from the machine that it runs on. The network's port is `network/network.ts`.

/** The part of pino's interface that we use. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

export interface Timer {
  /** Starts the wait anew, even after the timer has fired. */
  refresh(): this;
  /** Lets the process end while the timer waits. */
  unref(): this;
}

export interface Clock {
  /** The wall clock, in milliseconds. It may step either way. */
  now(): number;
  /** Milliseconds since some moment of this process's life. It never goes back. */
  monotonic(): number;
  /** How much of that time the process has spent at work, and not waiting. */
  busyMs(): number;
  setTimeout(work: () => unknown, delayMs: number): Timer;
  setInterval(work: () => unknown, periodMs: number): Timer;
  clear(timer: Timer | undefined): void;
  sleep(delayMs: number, options?: { signal?: AbortSignal; ref?: boolean }): Promise<void>;
  /** Lets other work have a turn. */
  breathe(): Promise<void>;
  timeout(delayMs: number): AbortSignal;
}

export interface Random {
  /** Fit for keys. */
  bytes(length: number): Buffer;
  /** From `least` up to, and without, `end`. */
  int(least: number, end: number): number;
}

export type SqlValue = null | number | bigint | string | Uint8Array;

export interface SqlDatabase {
  /** True when this file took the place of a damaged one as it was opened. */
  readonly isReplacement: boolean;
  /** Returns the number of rows changed. */
  run(sql: string, ...values: SqlValue[]): number;
  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined;
  all<Row>(sql: string, ...values: SqlValue[]): Row[];
  transaction<T>(work: () => T): T;
  close(): void;
}

/** Where a member keeps its keys and its log. What is written is durable when the call returns. */
export interface Storage {
  /** A damaged file is moved to `keepDamagedAt`, and an empty one is opened. */
  openDatabase(path: string, migrations: readonly string[], keepDamagedAt: string): SqlDatabase;
  /** Yields rows until it meets the damage, and then throws. */
  readDamaged(path: string, sql: string): Iterable<unknown>;
  /** Undefined if there is no such file. */
  readText(path: string): string | undefined;
  /** Only the member's user can read the file. After a crash it is the old one or the new one. */
  replaceText(path: string, text: string): void;
}
