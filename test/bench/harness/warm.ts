import { startNginx } from '../../support/nginx.ts';
import { bareCopy } from '../rivals/bare.ts';
import { kubo } from '../rivals/kubo.ts';
import { nginxWithCurl } from '../rivals/nginx.ts';
import { syncthing } from '../rivals/syncthing.ts';
import { xcache } from '../rivals/xcache.ts';
import { warmLarder } from './larder.ts';
import { ROUNDS, runtimes } from './options.ts';
import { race } from './race.ts';

/** Races Larder on each runtime and every rival over what `makeInput` puts in a folder. */
export async function warmRace(defer, title, makeInput) {
  const archive = await startNginx(defer);
  const input = makeInput(archive.root);
  const [larders, slowRivals] = [[], []];
  for (const runtime of runtimes()) larders.push(await warmLarder(defer, runtime, input, archive));
  for (const start of [xcache, syncthing, kubo]) slowRivals.push(await start(defer, input));
  const rivals = slowRivals.map((rival) => rival && { ...rival, rounds: ROUNDS });
  // The close race gets more rounds.
  const results = await race(
    defer,
    title,
    input,
    [...larders, await nginxWithCurl(defer, input), await bareCopy(defer, input), ...rivals],
    2 * ROUNDS + 1,
  );
  return { results, larders };
}
