import { ignore } from '../../../p2p/async.ts';
import type { Presence } from '../../api/views.ts';
import { isSource } from '../../archives/is-source.ts';
import { hasCode, LarderError } from '../../base/errors.ts';
import type { Found } from '../../catalog/finder.ts';
import { isPrivate, versionOf } from '../../catalog/ids.ts';
import { parseRef } from '../../catalog/names.ts';
import { DATASET, PIN } from '../../catalog/records.ts';
import { MOST_LISTED_PATHS } from '../../reading/opening/versions.ts';
import { type RankedPage, Ranking } from '../../ring/holders/ranking.ts';
import type { Parts } from '../parts.ts';

export async function presenceOf({ opener, cacheState }: Parts, found: Found | undefined): Promise<Presence> {
  const absent: Presence = { state: 'absent', bytes: 0, cachedBytes: 0, home: null, holders: [] };
  if (found === undefined) return absent;
  try {
    const { layout, files } = await opener.known(found);
    return await cacheState.presence(layout, files);
  } catch (error) {
    if (hasCode(error, 'no-such-file')) return absent;
    if (!hasCode(error, 'unavailable')) throw error;
    return { ...absent, bytes: found.version.bytes, home: cacheState.homeOf(found.version.dataset) };
  }
}

export function serveDatasets(parts: Parts): void {
  const { api, ring, catalog, finder, opener, cacheState } = parts;
  const ranking = new Ranking(parts);

  api.serve('datasets', async ({ sort, ...search }, signal) => {
    const { total, rows, gaps }: RankedPage =
      sort === 'cached' || sort === 'lastUsedAt'
        ? await ranking.search({ ...search, sort }, signal)
        : catalog.index.search({ ...search, sort });
    const summaries = await cacheState.summaries(rows);
    return {
      total,
      rows: rows.map(({ dataset: _, manifest, ...row }, at) => ({
        ...row,
        version: versionOf(manifest),
        cachedBytes: row.cachedBytes ?? summaries[at]?.cachedBytes ?? 0,
        lastUsedAt: row.lastUsedAt ?? summaries[at]?.lastUsedAt ?? null,
      })),
      gaps,
    };
  });
  api.serve('has', async ({ ref }) => presenceOf(parts, await finder.find(ref)));
  api.serve('info', async ({ ref }) => {
    const found = await finder.require(ref);
    const { name, version } = found;
    const { dataset, manifest, files, isTree, createdAt } = version;
    const { owner, pinner } = catalog.rightsOver(dataset);
    const peerId = owner ?? pinner;
    const layout = await parts.metadata.layout(dataset, manifest).catch(ignore);
    return {
      ...{ name, version: versionOf(manifest), files, isTree, createdAt, id: dataset, isPrivate: isPrivate(dataset) },
      ...(await presenceOf(parts, found)),
      class: catalog.protectionOf(dataset).class,
      pinned: catalog.get(PIN, dataset) !== undefined,
      source: catalog.get(DATASET, dataset)?.source ?? '',
      owner: peerId ? { peerId, name: ring.members.profileOf(peerId).name, isMember: ring.members.has(peerId) } : null,
      leftOut: layout?.leftOut.slice(0, MOST_LISTED_PATHS).map(({ path }) => path) ?? [],
      aliases: catalog.index.namesOf(dataset).filter((alias) => alias !== name),
      versions: catalog.versionsNamed(name).map((each) => ({
        version: versionOf(each.manifest),
        bytes: each.bytes,
        files: each.files,
        createdAt: each.createdAt,
      })),
    };
  });
  api.serve('chunkMap', async ({ ref }) => cacheState.view((await opener.require(ref)).layout));
  api.serve('files', async ({ ref, offset, limit }) => {
    const {
      layout,
      files: [first, end],
    } = await opener.require(ref);
    const page = layout.files.slice(first + offset, Math.min(end, first + offset + limit));
    return { total: end - first, files: page.map(({ path, size }) => ({ path, bytes: size })) };
  });
  api.serve('remove', async ({ ref }) => {
    const { name, path } = await finder.require(ref);
    if (path !== '' || (!isSource(ref) && parseRef(ref).version !== undefined)) {
      throw new LarderError('usage', `Only a whole dataset can be removed. To remove all of it, give just "${name}".`);
    }
    const freed = catalog.removeName(name);
    await ring.announce();
    return { name, freed };
  });
}
