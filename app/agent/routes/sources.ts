import { Choices } from '../../archives/choices.ts';
import { parseName } from '../../catalog/names.ts';
import { serveOffers } from '../../reading/opening/offers.ts';
import { forecast, serveForecasts } from '../../services/transfers/forecast.ts';
import { admitted, listingOf, whatOf } from '../../services/transfers/jobs.ts';
import { exportLock } from '../../services/transfers/lock.ts';
import type { Parts } from '../parts.ts';

export function serveSources(parts: Parts): void {
  const { api, archives, opener, reader } = parts;
  const choices = new Choices(archives);
  const thenView =
    <Request>(change: (request: Request) => void | Promise<void>) =>
    async (request: Request) => {
      await change.call(choices, request);
      return choices.view();
    };
  serveOffers(parts);
  serveForecasts(parts);

  api.serve('sources', () => choices.view());
  api.serve('setSourceSetting', thenView(choices.setSourceSetting));
  api.serve('saveLogin', thenView(choices.saveLogin));
  api.serve('forgetLogin', thenView(choices.forgetLogin));
  api.serve('setArchive', thenView(choices.setArchive));
  api.serve('setMount', thenView(choices.setMount));
  api.serve('setCommand', thenView(choices.setCommand));
  api.serve('readList', (request) => {
    const { suggestedName, files, problems = [] } = listingOf(archives, request);
    return { suggestedName, fileCount: files.length, files: files.slice(0, request.limit), problems };
  });
  api.serve('plan', (request, signal) => {
    const what = whatOf(archives, admitted(archives, request));
    return forecast(
      parts,
      {
        what,
        name: request.name && parseName(request.name),
        refresh: request.refresh,
        protection: request.class && { class: request.class },
      },
      signal,
    );
  });
  api.serveFeed('exportLock', async function* ({ ref, path }, signal) {
    yield* exportLock(reader, await opener.require(ref), path, signal);
  });
}
