import { timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import type { Random } from '../../../p2p/ports.ts';
import { LarderError } from '../../base/errors.ts';
import type { Disk } from '../../base/machine.ts';
import { PrivateFile } from '../../base/private-file.ts';

const KEY = /^[0-9a-f]{32}$/;

function schemaWith(randomKey: () => string) {
  const key = z.string().regex(KEY).default(randomKey);
  return z.object({ ownerKey: key, guestKey: key, allowedOrigins: z.array(z.string()).default([]) });
}

/** A guest is another user of a shared server. Guests never see data that needed a login. */
export type Role = 'owner' | 'guest';

/** The keys that make addresses unguessable, kept so that addresses outlive a restart. */
export class GatewaySettings {
  readonly #file: PrivateFile<ReturnType<typeof schemaWith>>;
  readonly #randomKey: () => string;

  constructor({ disk, random }: { disk: Pick<Disk, 'openSettings'>; random: Random }, home: string) {
    this.#randomKey = () => random.bytes(16).toString('hex');
    this.#file = new PrivateFile(disk, home, 'gateway', schemaWith(this.#randomKey));
    this.#file.update({});
  }

  get allowedOrigins(): string[] {
    return this.#file.values.allowedOrigins;
  }

  keyOf(role: Role): string {
    return this.#file.values[`${role}Key`];
  }

  roleOf(key: string): Role | undefined {
    if (!KEY.test(key)) return undefined;
    return (['owner', 'guest'] as const).find((role) =>
      timingSafeEqual(Buffer.from(key), Buffer.from(this.keyOf(role))),
    );
  }

  change({ allowedOrigins = this.allowedOrigins, newKey = false }): void {
    const keys = newKey ? { ownerKey: this.#randomKey(), guestKey: this.#randomKey() } : {};
    this.#file.update({ allowedOrigins: [...new Set(allowedOrigins.map(parseOrigin))], ...keys });
  }
}

function parseOrigin(text: string): string {
  const origin = URL.parse(text.trim())?.origin ?? '';
  if (/^https?:\/\/[^*]+$/.test(origin)) return origin;
  throw new LarderError('usage', `"${text}" is not a site's address. Write one like https://viewer.example.org.`);
}
