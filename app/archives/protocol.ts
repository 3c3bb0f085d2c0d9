import type { Logins } from './logins/logins.ts';
import type { Timing } from './patience.ts';
import type { SourceSettings } from './settings.ts';
import type { Access, ByteRange, FileFacts, ListedFile, Listing, RemoteFile } from './source.ts';
import type { AddressGuard } from './system/address-guard.ts';
import type { Selection } from './trees/selection.ts';

/** What every protocol is built from. */
export interface Surroundings {
  home: string;
  settings: SourceSettings;
  logins: Logins;
  guard: AddressGuard;
  timing: Timing;
}

/** Turns a source into files. It retries its own requests, since a listing may take thousands. */
export type Lister = (source: URL, selection: Selection, access: Access) => Promise<Listing>;

/**
 * One way to reach files. `probe` and `read` make a single attempt, and throw `Transient` where another may help.
 * Retries, deadlines, mirrors and byte counts are the caller's, and the same for every protocol.
 */
export interface Protocol {
  list: Lister;
  probe(file: ListedFile, access: Access): Promise<FileFacts>;
  /** Yields from `range.start`, and may run past `range.end`. Compares the validator before the first byte. */
  read(file: RemoteFile, range: ByteRange, access: Access): AsyncIterable<Uint8Array>;
  mayFetchOnBehalf(url: URL, needsLogin: boolean): Promise<boolean>;
  close(): void;
  /** For archives that are silent for longer than a server would be, such as tape. */
  stallMs?(url: URL): number;
}
