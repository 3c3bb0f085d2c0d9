import { randomBytes } from 'node:crypto';
import { generateKeyPair } from '@libp2p/crypto/keys';
import { expect, onTestFinished, test } from 'vitest';
import { createNode } from '../../../p2p/network/system/node.ts';
import { until } from '../../support/agents.ts';

test('a connection that is hung up just as a stream opens fails the stream, and not the process', async () => {
  const options = { ringKey: randomBytes(32), listenAddress: '/ip4/127.0.0.1/tcp/0', mayDial: () => true };
  const [ours, theirs] = await Promise.all(
    [0, 1].map(async () => {
      const node = await createNode({ ...options, privateKey: await generateKeyPair('Ed25519') });
      onTestFinished(() => node.stop());
      await node.start();
      return node;
    }),
  );
  const connection = await ours.dial(theirs.getMultiaddrs());
  await until(() => ours.services.pubsub.getPeers().length > 0);
  const opening = connection.newStream('/ipfs/ping/1.0.0');
  connection.abort(new Error('Hung up'));
  await expect(opening).rejects.toThrow();
});
