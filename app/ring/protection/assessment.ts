import { byNearness } from '../../../p2p/dht/key-space.ts';
import { numbersIn, type Run } from '../../base/runs.ts';
import type { ChunkId } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { ChunkMap } from '../holders/chunk-map.ts';
import { parityChunk, parityWidthOf, rebuildableStripe, type Stripe, stripeAround } from '../parity/stripes.ts';
import type { Requirements } from '../placement/requirements.ts';
import { lossesSurvived, planStripe, type Shard, type ShardPlan } from '../placement/stripe-plan.ts';

/** A multiple of every stripe width, so that no stripe straddles two sections. */
const SECTION_CHUNKS = 840;

export interface ShardState extends ChunkId, Shard, ShardPlan {
  /** For data its ordinal, and for parity its row. */
  number: number;
  bytes: number;
  /** Whether its bytes can be had without the archive. */
  isInReach: boolean;
}

export interface StripeState {
  stripe: Stripe;
  shards: ShardState[];
  survivesLosses: number;
}

export function* sectionsOf(layout: Layout): Generator<Run> {
  for (let first = 0; first < layout.chunks; first += SECTION_CHUNKS) {
    yield [first, Math.min(first + SECTION_CHUNKS, layout.chunks)];
  }
}

/** Sets one section of a version, as `map` shows it, against what it should be. */
export function assess(
  layout: Layout,
  map: ChunkMap,
  section: Run,
  wanted: Requirements,
  donors: number,
): StripeState[] {
  const width = wanted.parity > 0 ? (widthInUse(layout, map, section, donors - wanted.parity) ?? wanted.width) : 1;
  const holdersOf = (chunk: ChunkId) => byNearness(layout.dataset, map.get(chunk)?.home ?? []);
  const states: StripeState[] = [];
  for (let first = section[0]; first < section[1]; first += width) {
    const stripe = stripeAround(layout, first, width);
    const data = stripe.data.map((chunk) => ({
      ...chunk,
      number: chunk.ordinal,
      isParity: false,
      isInReach: !!map.get(chunk) || !!rebuildableStripe(layout, map, chunk.ordinal),
    }));
    const isWhole = data.every(({ isInReach }) => isInReach);
    const bytes = Math.max(...data.map((chunk) => chunk.bytes));
    const parity = [...numbersIn([[0, isWhole ? wanted.parity : 0]])].map((row) => ({
      ...parityChunk(layout, stripe, row),
      ...{ number: row, bytes, isParity: true, isInReach: true },
    }));
    const shards = [...data, ...parity].map((shard) => ({ ...shard, holders: holdersOf(shard) }));
    const plans = planStripe(shards, wanted);
    const everyCopy = shards.map((shard) => ({ ...shard, holders: map.holdersOf(shard) }));
    states.push({
      stripe,
      shards: shards.map((shard, at) => ({ ...shard, ...(plans[at] as ShardPlan) })),
      survivesLosses: isWhole ? Math.max(0, lossesSurvived(everyCopy)) : -1,
    });
  }
  return states;
}

/** Parity keeps its width while the ring can hold it, or each new donor would have everything encoded again. */
function widthInUse(layout: Layout, map: ChunkMap, [first, end]: Run, widest: number): number | undefined {
  const widths = map
    .all()
    .filter(({ index }) => index >= first && index < end)
    .map(({ blob }) => parityWidthOf(layout, blob) ?? 0)
    .filter((width) => width > 0 && width <= widest);
  return widths.reduce<number | undefined>((best, width) => Math.max(best ?? 0, width), undefined);
}
