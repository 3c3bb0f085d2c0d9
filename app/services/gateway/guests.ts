import { isSource } from '../../archives/is-source.ts';
import { LarderError } from '../../base/errors.ts';
import type { Finder } from '../../catalog/finder.ts';
import { maySee } from './resources.ts';

/** Anything that is not listed here is refused, so a new method is closed to guests until it is added. */
const GENERAL = ['status', 'members', 'datasets', 'gateway'];
const ABOUT_A_REF = ['has', 'info', 'chunkMap', 'files', 'browse', 'url', 'content', 'delivery'];

const OWN_AGENT = 'run an agent of your own with --home DIR';
/** No name may hold a control character. */
const NO_DATASET = '\u0000';

/**
 * Lets the users of a shared server read what the ring has. Returns the request as the agent is to see it: its REF
 * is one version by name, so nothing of a guest's reaches an archive, a login, a mount or a path of the service's.
 */
export async function vetGuest(finder: Pick<Finder, 'find'>, method: string, body: unknown): Promise<unknown> {
  const request: { ref?: unknown } = typeof body === 'object' && body !== null ? body : {};
  if (GENERAL.includes(method)) return { ...request, asGuest: true };
  if (!ABOUT_A_REF.includes(method)) {
    const advice =
      method === 'leasePath' ? 'Use "larder get" or "larder url".' : `Ask its administrator, or ${OWN_AGENT}.`;
    throw new LarderError('forbidden', `You use this machine's shared agent, which only reads for you. ${advice}`);
  }
  const { ref } = request;
  if (typeof ref !== 'string' || ref.length > 8192)
    throw new LarderError('usage', 'The request needs a REF. Give one.');
  const found = await finder.find(ref);
  if (found && maySee('guest', found.version.dataset)) {
    const { name, version, path } = found;
    return { ...request, asGuest: true, ref: `${name}@${version.manifest}/${path}` };
  }
  if (method === 'has') return { ref: NO_DATASET };
  const message = isSource(ref)
    ? `The ring does not know that source, and the shared agent only reads. Ask a member to stage it, or ${OWN_AGENT}.`
    : `The ring has no "${ref}". See "larder ls".`;
  throw new LarderError('unknown-name', message);
}
