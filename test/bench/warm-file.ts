// A warm 1 GiB file, from one donor to a reader that keeps no copy, beside every rival.
import { MiB } from '../support/scratch.ts';
import { makeFile } from './harness/inputs.ts';
import { largestPeak } from './harness/larder.ts';
import { scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { ratioTarget, target } from './harness/report.ts';
import { warmRace } from './harness/warm.ts';
import { NGINX } from './rivals/nginx.ts';

await piece(async (defer) => {
  const { results, larders } = await warmRace(defer, 'Warm 1 GiB', (root) =>
    makeFile(root, 'file', scaled(1024) * MiB),
  );
  for (const { name, agents } of larders) {
    const { cpu, serverCpu } = results[name];
    ratioTarget('Warm 1 GiB: speed over nginx with curl', { atLeast: 1.1 }, name, results[NGINX], results[name]);
    for (const [rival, atLeast] of Object.entries({ Kubo: 4.5, Syncthing: 3, XCache: 1.3 })) {
      ratioTarget(`Warm 1 GiB: speed over ${rival}`, { atLeast }, name, results[rival], results[name]);
    }
    target("Warm 1 GiB: both ends' CPU over Syncthing's", { atMost: 0.5 }, name, cpu / results.Syncthing?.cpu);
    target("Warm 1 GiB: donor's CPU over nginx's", { atMost: 1.5 }, name, serverCpu / results[NGINX]?.serverCpu);
    target('Peak RSS at 1 GiB, MB', { atMost: 300 }, name, largestPeak(agents));
  }
});
