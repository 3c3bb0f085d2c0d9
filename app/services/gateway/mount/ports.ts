import type { Run } from '../../../base/runs.ts';

export const ROOT_INODE = 1n;

/**
 * A file or folder. Each version of it has an inode of its own, so nothing that a kernel has cached goes stale.
 * Invalidating that cache instead can deadlock.
 */
export interface Node {
  inode: bigint;
  isFolder: boolean;
  bytes: number;
  modifiedAt: number;
  isExecutable?: boolean;
  /** These facts may change, and must not be cached. */
  isProvisional?: boolean;
}

export interface Child {
  name: string;
  isFolder: boolean;
  /** Absent where it would cost more than the listing. */
  node?: Node;
}

/** What cannot be had is thrown. Only a name that is known not to exist is undefined. */
export interface FileSystem {
  lookUp(folder: bigint, name: string): Promise<Node | undefined>;
  describe(inode: bigint): Promise<Node>;
  list(folder: bigint): AsyncIterator<Child>;
  /** Short only where the file ends. The caller gets a share in each buffer. */
  read(inode: bigint, range: Run, signal: AbortSignal): Promise<Uint8Array[]>;
}

export interface Served {
  fileSystem: FileSystem;
  /** The gateway's folder of all datasets, for a system that mounts by WebDAV. */
  url: string;
  onFailure(error: unknown): void;
}

export interface Mounted {
  /** Its user may have ejected it. */
  isThere(): Promise<boolean>;
  /** Also for one that has gone. */
  unmount(): Promise<void>;
}

/** How this operating system shows a folder that a program serves. */
export interface Mounter {
  /** `webdav` has the gateway's layout, where a dataset of one file is a folder that holds it. */
  route: 'fuse' | 'webdav';
  /** It mounts at a drive letter, and not on a folder. */
  usesDrive: boolean;
  usualPath: string;
  limits: string[];
  /** Why nothing can be mounted here, and how to mend that. */
  obstacle(): Promise<string | undefined>;
  /** Takes away a mount that a dead agent has left. */
  sweep(path: string, url: string): Promise<void>;
  mount(path: string, served: Served): Promise<Mounted>;
}
