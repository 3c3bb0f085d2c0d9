// The archives that a lab reads from, behind the agent's `Protocol`. Retries and deadlines stay the agent's own.
import { changed, loginNeeded, missing, Transient } from '../../../app/archives/failures.ts';
import { withLoginIfNeeded } from '../../../app/archives/logins/when-needed.ts';
import { withRetries } from '../../../app/archives/patience.ts';
import { singleFile, TreeBuilder } from '../../../app/archives/trees/listing.ts';
import { noFilesAt } from '../../../app/archives/trees/walk.ts';

const PIECE_BYTES = 256 * 1024;
const LATENCY_MS = 40;

export class Archive {
  /** Undefined, `down`, `flaky`, `stalled`, or `hung`: it takes a request for bytes, and never answers. */
  trouble;
  /** By URL: `bytes`, `validator` and `needsLogin`. */
  files = new Map();
  bytesSent = 0;
  /** By URL: how often it has been asked about. */
  probes = new Map();
  /** How long such an answer takes. */
  delayMs = 0;
  /** By computer: how many bytes it has drawn. */
  drawn = new Map();
  /** How many reads there have been, and how much longer than usual each waits for its first byte. */
  reads = 0;
  readDelayMs = 0;
  /** Of each connection. */
  bytesPerMs = 10_000;
  /** Without them, every read begins at the file's start. */
  hasRanges = true;
  /** By computer, what is amiss on its way here: its own `bytesPerMs`, or that it `garbles` what passes. */
  ways = new Map();
  /** The reads that are under way, and the most that have been. */
  connections = { open: 0, most: 0 };

  /** `around` is what the agent builds every protocol from. */
  protocolFor({ logins, settings, patience }, { clock }, dice, computer) {
    const way = () => ({ bytesPerMs: this.bytesPerMs, ...this.ways.get(computer) });
    const reach = async (url, signal, bytes = 0) => {
      await clock.sleep(bytes ? bytes / way().bytesPerMs : dice.between(1, 2) * LATENCY_MS, { signal });
      if (this.trouble === 'stalled') await clock.sleep(3_600_000, { signal });
      if (this.trouble === 'down' || (this.trouble === 'flaky' && dice.chance(0.3)))
        throw new Transient(this.trouble, `The archive ${new URL(url).host} does not answer`);
    };
    const hasLogin = (url, access) => logins.find(new URL(url), ['password'], access) !== undefined;
    const open = async (url, withLogin, access) => {
      await reach(url, access.signal);
      const file = this.files.get(url);
      if (!file) throw missing(url);
      if (file.needsLogin && !(withLogin && hasLogin(url, access))) throw loginNeeded(new URL(url).host);
      return file;
    };
    const archive = this;
    return {
      list: async (url, selection, access) => {
        if (!url.href.endsWith('/')) return singleFile(url);
        await withRetries(url.host, patience, access, ({ signal }) => reach(url, signal));
        const tree = new TreeBuilder(selection, { overflow: access.overflow });
        for (const each of this.files.keys()) {
          if (each.startsWith(url.href)) tree.add({ path: each.slice(url.href.length), url: each });
        }
        return tree.finish(url.pathname.split('/').at(-2), noFilesAt(url));
      },
      probe: async ({ url, needsLogin }, access) => {
        this.probes.set(url, (this.probes.get(url) ?? 0) + 1);
        if (this.delayMs > 0) await clock.sleep(this.delayMs, { signal: access.signal });
        return withLoginIfNeeded(needsLogin, hasLogin(url, access), async (withLogin) => {
          const { bytes, validator } = await open(url, withLogin, access);
          return { size: bytes.length, validator, ranged: this.hasRanges };
        });
      },
      async *read({ url, needsLogin, validator: expected }, { start, end }, access) {
        const { bytes, validator } = await open(url, needsLogin, access);
        archive.reads++;
        const { connections } = archive;
        connections.most = Math.max(connections.most, ++connections.open);
        using _ = { [Symbol.dispose]: () => connections.open-- };
        if (archive.readDelayMs > 0) await clock.sleep(archive.readDelayMs, { signal: access.signal });
        if (archive.trouble === 'hung') {
          access.onAsked();
          await clock.sleep(3_600_000, { signal: access.signal });
        }
        // A file that is known by its checksum alone is asked for with no condition.
        if (expected !== undefined && validator !== expected) throw changed(url);
        for (let at = archive.hasRanges ? start : 0; at < (end ?? bytes.length); at += PIECE_BYTES) {
          const piece = Buffer.from(bytes.subarray(at, Math.min(end ?? Infinity, at + PIECE_BYTES)));
          await reach(url, access.signal, piece.length);
          archive.bytesSent += piece.length;
          archive.drawn.set(computer, (archive.drawn.get(computer) ?? 0) + piece.length);
          if (way().garbles) piece[0]++;
          if (at + piece.length > start) yield piece.subarray(Math.max(0, start - at));
        }
      },
      mayFetchOnBehalf: async (url, needsLogin) => !needsLogin || settings.offers(url),
      close() {},
    };
  }
}
