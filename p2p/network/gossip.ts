import { decode, encode } from 'cborg';
import type { z } from 'zod';
import type { Logger } from '../ports.ts';
import type { Network } from './network.ts';
import type { Roster } from './roster.ts';

export interface Topic<News> {
  name: string;
  schema: z.ZodType<News>;
}

type Listener<News> = (news: News, author: string, relay: string) => void;

const idOf = ({ name }: { name: string }) => `larder/${name}/1`;

/** Typed, signed news for every member. Delivery is best effort. Subscribe before the network opens. */
export class Gossip {
  readonly #network: Network;
  readonly #listeners = new Map<string, Listener<unknown>>();

  constructor(network: Network, members: Roster, log: Logger) {
    this.#network = network;
    network.events.on('gossip', (topic, data, author, relay) => {
      if (!members.has(relay)) return;
      try {
        this.#listeners.get(topic)?.(decode(data), author, relay);
      } catch (error) {
        log.warn({ err: error, topic }, 'Dropped gossip');
      }
    });
  }

  subscribe<News>(topic: Topic<News>, listener: Listener<News>): void {
    this.#network.subscribe(idOf(topic));
    this.#listeners.set(idOf(topic), (news, author, relay) => listener(topic.schema.parse(news), author, relay));
  }

  publish<News>(topic: Topic<News>, news: News): Promise<void> {
    return this.#network.publish(idOf(topic), encode(news));
  }
}
