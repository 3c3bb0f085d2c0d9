import type { Listing } from '../../archives/source.ts';
import type { Words } from '../../base/remedies.ts';
import type { Run } from '../../base/runs.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { DatasetRecord, Protection } from '../../catalog/records.ts';
import type { Interest } from '../../ring/fetching/fetcher.ts';
import type { ResolveOptions } from './resolver.ts';

export interface DatasetRequest extends Omit<ResolveOptions, 'onBehalf' | 'previous'> {
  /** A REF, a listing that the user brought, or a version that the caller has made. */
  what: string | Listing | Opened;
  name?: string;
  protection?: Protection;
  /** Asks the archive even about a dataset that the ring knows. */
  refresh?: boolean;
}

/** A version that is ready to be read. */
export interface Opened {
  layout: Layout;
  /** What the REF selects: a path inside the version or the empty one, and the files at or under it. */
  path: string;
  files: Run;
  name: string;
  record: DatasetRecord;
  /** True until the version is in the catalog. */
  isNew: boolean;
  /** True when the archive has just said that this is what it has. */
  isCurrent: boolean;
  isVerified: boolean;
  /** Set once this member has seen the hash of every chunk, and every checksum has held, so that it can seal the version. */
  isSealable?: boolean;
  /** Absent when the work is another member's, which this one does only as a donor may. */
  interest?: Interest;
  problems: Words[];
  /** The version that was current before a refresh. */
  previous?: Layout;
  unknownSizes?: number;
  close(): void;
}

/** All of a version that is not in the catalog yet. */
export const newVersion = (layout: Layout, name: string, record: DatasetRecord, interest?: Interest): Opened => ({
  ...{ layout, path: '', files: layout.select(''), name, record, interest },
  ...{ isNew: true, isCurrent: true, isVerified: false, problems: [], close() {} },
});

export const selectsOneFile = ({ layout, path, files }: Opened) =>
  !layout.isTree || layout.files[files[0]]?.path === path;

export const isWhole = ({ layout, files }: Pick<Opened, 'layout' | 'files'>): boolean =>
  files[1] - files[0] === layout.files.length;
