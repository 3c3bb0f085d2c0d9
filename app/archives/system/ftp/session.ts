import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { Client, enterPassiveModeIPv6, type FTPContext, FTPError } from 'basic-ftp';
import { connectForPassiveTransfer, parsePasvResponse } from 'basic-ftp/dist/transfer.js';
import { atMost } from '../../../../p2p/async.ts';
import { LarderError } from '../../../base/errors.ts';
import { systemClock } from '../../../base/system/clock.ts';
import { loginRefused, missing, networkFailure, shown, Transient, userNeeded } from '../../failures.ts';
import { hostnameOf, portOf } from '../../hosts.ts';
import type { Login } from '../../logins/logins.ts';
import type { Access } from '../../source.ts';
import { quoted } from '../../trees/listing.ts';
import type { Guarded } from '../address-guard.ts';
import { secureContext } from '../authorities.ts';

const HANDSHAKE_MS = 8000;
const FULL = /too many|maximum|max\w* (?:number|conn|user|client)|try (?:again )?later/i;

/** Data always comes from the host of the control connection: servers behind NAT name addresses that are wrong. */
function passiveMode(): Client['prepareTransfer'] {
  let hasEpsv = true;
  return async (ftp: FTPContext) => {
    if (hasEpsv) {
      try {
        return await enterPassiveModeIPv6(ftp);
      } catch (error) {
        if (ftp.closed) throw error;
        hasEpsv = false;
      }
    }
    const reply = await ftp.request('PASV');
    await connectForPassiveTransfer(ftp.socket.remoteAddress ?? '', parsePasvResponse(reply.message).port, ftp);
    return reply;
  };
}

/** Logs in, anonymously without `login`, and sets binary mode. */
export async function connect(url: URL, login: Login | undefined, around: Guarded, access: Access): Promise<Client> {
  // Deadlines are the caller's, which knows a slow reader from a silent server.
  const client = new Client(0);
  client.prepareTransfer = passiveMode();
  const abort = () => client.close();
  access.signal.addEventListener('abort', abort);
  try {
    await greet(client, url, around, access);
    await client.sendIgnoringError('OPTS UTF8 ON');
    await client.login(login?.user ?? 'anonymous', login?.secret ?? 'larder@');
    await client.useDefaultSettings();
    return client;
  } catch (error) {
    client.close();
    if (!(error instanceof FTPError) || error.code < 500 || FULL.test(error.message)) throw ftpFailure(error, url);
    if (/encrypt|TLS|SSL/i.test(error.message) && url.protocol === 'ftp:') {
      throw new LarderError(
        'archive-refused',
        `${url.host} wants an encrypted connection. Write the address with ftps://.`,
      );
    }
    throw login ? loginRefused(url.host) : userNeeded(url);
  } finally {
    access.signal.removeEventListener('abort', abort);
  }
}

/** People write `ftps://` both for TLS from the first byte and for TLS on request, so both are tried. */
async function greet(client: Client, url: URL, { guard, settings }: Guarded, access: Access): Promise<void> {
  const name = hostnameOf(url);
  const addressOf = async (port: number) => {
    if (!access.onBehalf) return name;
    const found = await guard.addressesOf(Object.assign(new URL(url), { port }));
    return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? '';
  };
  const port = portOf(url);
  const address = await addressOf(port);
  if (url.protocol === 'ftp:') return void (await client.connect(address, port));

  const tls = { host: name, servername: isIP(name) ? undefined : name, secureContext: await secureContext(settings) };
  if (port !== 21) {
    const greeted = client
      .connectImplicitTLS(address, port, { ...tls, host: address, checkServerIdentity: identityOf(name) })
      .catch((error) => {
        if (error instanceof FTPError || /CERT|UNABLE_TO_VERIFY/.test(error.code ?? '')) throw error;
      });
    if (await atMost(systemClock, HANDSHAKE_MS, greeted)) return;
    client.close();
    access.signal.throwIfAborted();
  }
  const plainPort = Number(url.port) || 21;
  await client.connect(await addressOf(plainPort), plainPort);
  await client.useTLS(tls).catch((error) => {
    if (!(error instanceof FTPError)) throw error;
    throw new LarderError('archive-refused', `${url.host} does not offer TLS. Write the address with ftp://.`);
  });
}

const identityOf =
  (name: string): typeof checkServerIdentity =>
  (_, certificate) =>
    checkServerIdentity(name, certificate);

export function ftpFailure(error: unknown, url: URL): Error {
  if (!(error instanceof FTPError)) return networkFailure(error, url.host);
  if (error.code === 421 || (error.code === 530 && FULL.test(error.message))) {
    return new Transient('busy', `The archive ${url.host} has too many users (FTP ${error.code})`);
  }
  if (error.code < 500) return new Transient('flaky', `The archive ${url.host} is failing (FTP ${error.code})`);
  if (error.code === 530) return userNeeded(url);
  if (error.code === 550 && !/permission|denied/i.test(error.message)) return missing(url, 'FTP 550');
  return new LarderError(
    'archive-refused',
    `${url.host} refused ${shown(url)}: ${quoted(error.message)}. Check the address.`,
  );
}
