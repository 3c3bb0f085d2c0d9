import { below, seededRandom } from '../random.ts';
import { DEFAULT_LAN } from '../replay.ts';
import { percent, rounded, type Table } from '../report/table.ts';
import { ALWAYS_ON, Uptime } from '../ring/availability.ts';
import { replayRing } from '../ring/replay-ring.ts';
import type { RingSetup } from '../ring/ring.ts';
import type { Access, Trace } from '../traces/trace.ts';

const [MEMBERS, FILES, REQUESTS, FILE_BYTES] = [32, 10_000, 500_000, 1e6];
const RELIABLE_FILE_EVERY = 4;
const archive = { latencySeconds: 0.01, bytesPerSecond: 50e6 };

interface Configuration {
  home: number;
  local: number;
  replicas?: number;
  /** The others are on half of the time. Without this, all are always on. */
  reliableMembers?: number;
}

/** DiSK's tables II to IV: files chosen uniformly by members chosen uniformly, under LRU. */
export function diskTables(scale: number): Table[] {
  const random = seededRandom(1);
  const files = Array.from({ length: FILES * scale }, (_, file) => ({ id: String(file), bytes: FILE_BYTES }));
  const trace = Array.from({ length: REQUESTS * scale }).flatMap(() => files[below(random, files.length)] ?? []);
  const run = (configuration: Configuration) => measure(trace, setupOf(configuration, scale));
  const basic = run({ home: 0, local: 1000 });
  const row = (configuration: Configuration) => {
    const { all, seconds } = configuration.home === 0 ? basic : run(configuration);
    const { home, local, replicas = 0 } = configuration;
    return {
      Home: home,
      Local: local,
      Replicas: replicas,
      // The paper's comes from DiskSim and this from two fixed rates, so only their direction compares.
      'Access ratio': rounded(seconds / basic.seconds, 2),
      ...all,
    };
  };
  const splits = [0, 500, 400, 600, 750, 250].map((home) => ({ home, local: 1000 - home }));
  const replicated = [500, 1000].flatMap((home) =>
    [1, 2, 3].map((replicas) => ({ home, local: 1000 - home, replicas })),
  );
  const tiered = [2, 4, 8].flatMap((reliableMembers) => {
    const { normal, reliable } = run({ home: 500, local: 500, reliableMembers });
    return Object.entries({ normal, reliable }).map(([kind, figures]) => ({
      'Reliable members': reliableMembers,
      Files: kind,
      ...figures,
    }));
  });
  return [
    { title: 'Table II: home and local caches', rows: splits.map(row) },
    { title: 'Table III: replicas', rows: replicated.map(row) },
    { title: 'Table IV: differentiable replication', rows: tiered },
  ];
}

const isReliableFile = (id: string) => Number(id) % RELIABLE_FILE_EVERY === 0;

function setupOf({ home, local, replicas = 0, reliableMembers }: Configuration, scale: number): RingSetup {
  // The paper does not say how its members fail. Here one is on and off about once between two reads of a file.
  const period = FILES * scale;
  const halfOn = (index: number) => {
    const start = (((index * 13) % MEMBERS) / MEMBERS) * period;
    const wrapped = Math.max(0, start - period / 2);
    return new Uptime([0, wrapped, start, Math.min(period, start + period / 2)], period);
  };
  return {
    members: Array.from({ length: MEMBERS }, (_, index) => ({
      homeBytes: home * scale * FILE_BYTES,
      localBytes: local * scale * FILE_BYTES,
      uptime: index < (reliableMembers ?? MEMBERS) ? ALWAYS_ON : halfOn(index),
    })),
    protectionOf: (id) => {
      const reliableCopies = Number(reliableMembers !== undefined && isReliableFile(id));
      return { copies: 1 + replicas + reliableCopies, parity: 0, width: 1, reliableCopies };
    },
    archive,
    holeBytesPerSecond: archive.bytesPerSecond,
    lan: DEFAULT_LAN,
    patching: true,
    prefixes: false,
    cooperation: false,
    weighing: false,
  };
}

/** Leaves out the first fifth of the requests, in which the caches fill. */
function measure(trace: Trace, setup: RingSetup) {
  const none = () => ({ requests: 0, migrations: 0, localHits: 0 });
  const [all, normal, reliable] = [none(), none(), none()];
  let [seen, seconds] = [0, 0];
  replayRing(trace, setup, 'lru', ({ id }: Access, outcome) => {
    if (seen++ < trace.length / 5) return;
    seconds += outcome.seconds;
    for (const counts of [all, isReliableFile(id) ? reliable : normal]) {
      counts.requests++;
      counts.migrations += outcome.archiveShare;
      counts.localHits += Number(outcome.isLocal);
    }
  });
  const figures = ({ requests, migrations, localHits }: typeof all) => ({
    'Migration %': percent(migrations, requests, 2),
    'Hit %': percent(localHits, requests, 2),
  });
  return { seconds, all: figures(all), normal: figures(normal), reliable: figures(reliable) };
}
