// The certificate authorities that archives are held to.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createSecureContext, type SecureContext } from 'node:tls';
import { Worker } from 'node:worker_threads';
import { LarderError } from '../../base/errors.ts';
import { remedy, say } from '../../base/remedies.ts';
import type { SourceSettings } from '../settings.ts';

type Site = Pick<SourceSettings, 'values' | 'env'>;

const CERTIFICATE = /-----BEGIN [A-Z0-9 ]*CERTIFICATE-----[^-]*-----END [A-Z0-9 ]*CERTIFICATE-----/g;

/** Node reads these in one call, which would hold up the agent for a tenth of a second, and longer with a keychain. */
const THREAD_SOURCE = `
  const { getCACertificates } = process.getBuiltinModule('node:tls');
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  parentPort.postMessage([...new Set([...getCACertificates('default'), ...getCACertificates('system')])]);`;

let usual: Promise<string[]> | undefined;
let latest: { own: string; context: SecureContext } | undefined;

function usualAuthorities(): Promise<string[]> {
  usual ??= once(new Worker(THREAD_SOURCE, { eval: true, execArgv: [] }), 'message').then(
    ([certificates]) => distinct(certificates),
    (error) => {
      usual = undefined;
      throw error;
    },
  );
  return usual;
}

async function ownAuthorities({ values, env }: Site): Promise<string> {
  const file = values.caFile ?? (env.SSL_CERT_FILE || env.CURL_CA_BUNDLE || env.REQUESTS_CA_BUNDLE);
  if (!file) return '';
  return readFile(file, 'utf8').catch(() => {
    throw new LarderError(
      'usage',
      say`The certificate file ${file} cannot be read. Set another ${remedy.setAuthority}.`,
    );
  });
}

/** The lists mostly repeat each other, with their lines wrapped differently, and each entry takes time to parse. */
const distinct = (certificates: string[]) => [
  ...new Map(certificates.map((pem) => [pem.replace(/\s/g, ''), pem])).values(),
];

const together = (usual: string[], own: string) =>
  distinct([...usual, ...(own.match(CERTIFICATE) ?? []).map((pem) => `${pem}\n`)]);

/** The usual authorities, the operating system's, and the site's own. */
export async function authorities(site: Site): Promise<string[]> {
  return together(...(await Promise.all([usualAuthorities(), ownAuthorities(site)])));
}

export async function secureContext(site: Site): Promise<SecureContext> {
  const [usual, own] = await Promise.all([usualAuthorities(), ownAuthorities(site)]);
  if (latest?.own !== own) latest = { own, context: createSecureContext({ ca: together(usual, own) }) };
  return latest.context;
}
