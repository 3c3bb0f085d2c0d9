import { decode, encode } from 'cborg';
import type { z } from 'zod';
import { ignore } from '../async.ts';
import type { Logger } from '../ports.ts';
import type { Roster } from './roster.ts';
import type { Network } from './system/libp2p-network.ts';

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
    network.events.on('node', (node) => {
      const { pubsub } = node.services;
      node.addEventListener('start', () => {
        for (const topic of this.#listeners.keys()) pubsub.subscribe(topic);
      });
      pubsub.addEventListener('gossipsub:message', ({ detail: { msg, propagationSource } }) => {
        if (msg.type !== 'signed' || !members.has(`${propagationSource}`)) return;
        try {
          this.#listeners.get(msg.topic)?.(decode(msg.data), `${msg.from}`, `${propagationSource}`);
        } catch (error) {
          log.warn({ err: error, topic: msg.topic }, 'Dropped gossip');
        }
      });
    });
  }

  subscribe<News>(topic: Topic<News>, listener: Listener<News>): void {
    this.#listeners.set(idOf(topic), (news, author, relay) => listener(topic.schema.parse(news), author, relay));
  }

  async publish<News>(topic: Topic<News>, news: News): Promise<void> {
    await this.#network.node?.services.pubsub.publish(idOf(topic), encode(news)).catch(ignore);
  }
}
