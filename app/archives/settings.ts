import { homedir } from 'node:os';
import { join } from 'node:path';
import { PrivateFile } from '../base/private-file.ts';
import { systemDisk } from '../base/system/disk.ts';
import { isAtArchive } from './archive-hosts.ts';
import { settingsSchema } from './settings-schema.ts';

/** This member's own choices about archives. None of them comes from the ring or goes to it. */
export class SourceSettings extends PrivateFile<typeof settingsSchema> {
  readonly env: NodeJS.ProcessEnv;

  constructor(home: string, env: NodeJS.ProcessEnv) {
    super(systemDisk, home, 'sources', settingsSchema);
    this.env = env;
  }

  /** A path in the user's home directory. */
  userFile(...parts: string[]): string {
    return join(this.env.HOME || this.env.USERPROFILE || homedir(), ...parts);
  }

  /** Offering a login shares what it fetches, too. */
  shares(url: URL): boolean {
    return this.offers(url) || this.values.sharedHosts.some((host) => isAtArchive(host, url));
  }

  offers(url: URL): boolean {
    return this.values.offeredHosts.some((host) => isAtArchive(host, url));
  }
}
