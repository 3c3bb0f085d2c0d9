import { hasCode } from '../../base/errors.ts';
import { remedy, say, type Words } from '../../base/remedies.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { DatasetRequest, Opened } from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import { type VersionParts, versionFor } from '../../reading/opening/same-version.ts';
import type { Progress } from '../../reading/progress.ts';
import { FileError } from '../../ring/fetching/failure.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Registrar } from './registrar.ts';

const MOST_ATTEMPTS = 4;
const MOST_BAD_MIRRORS = 3;

/** One try at a version. It returns the files at fault, having done the rest. */
export type Attempt = (opened: Opened) => Promise<FileError[]>;

/**
 * Opens a version, works on it, and registers it only once the work has gone through. While the version is new it can
 * still be mended: a file that changed mid-way starts it afresh, a mirror with wrong bytes is dropped, and bad files are left out of a tree.
 * A borrowed file that fails is fetched from the version's own archive, new or not.
 */
export async function withVersion(
  { opener, registrar, metadata, catalog }: VersionParts & { opener: Opener; registrar: Registrar; metadata: Metadata },
  request: DatasetRequest,
  progress: Progress,
  attempt: Attempt,
): Promise<Opened> {
  let opened = await opener.open(request, progress);
  if (!opened.isCurrent && opened.path === '' && opened.layout.leftOut.length > 0) progress.notice(gapsIn(opened));
  let hasDoubted = false;
  let badMirrors = 0;
  const { signal } = progress;
  /** Borrowed files that have failed, and are fetched for this version from now on. */
  const refused = new Set<string>();
  // That one mirror had wrong bytes says more than that the next has none.
  const mismatches = new Map<string, FileError>();
  const telling = (fault: FileError) => (fault.paths.length === 1 && mismatches.get(fault.paths[0] ?? '')) || fault;
  try {
    for (let attempts = 1; ; attempts++) {
      const inUse = [opened.layout.dataset, ...opened.layout.datasets];
      const faults = await metadata.known.uses
        .during(inUse, () => attempt(opened))
        .catch((error) => {
          if (error instanceof FileError) return [error];
          throw error;
        });
      if (faults[0] === undefined) break;
      const fault = telling(faults[0]);
      const { layout, isNew } = opened;
      const unborrowed = faults.flatMap(({ paths }) => paths).filter((path) => isBorrowed(layout, path));
      if (unborrowed.length > 0) {
        for (const path of unborrowed) refused.add(path);
        const plain = await metadata.layout(layout.dataset, layout.manifest);
        opened = await opener.rearranged(opened, plain, { signal, refused, onlyIfHeld: true });
        attempts--;
        continue;
      }
      const mismatched = opened.isVerified ? [] : faults.filter((each) => hasCode(each, 'checksum'));
      const suspect = isNew || request.checksum === undefined ? mismatched : [];
      await metadata.discard(layout.dataset, blobsOf(layout, suspect));
      const bad = new Set(faults.flatMap(({ paths }) => paths));
      const mayRetry = attempts - badMirrors < MOST_ATTEMPTS;
      const isDoubtful = !hasDoubted && suspect.some(({ isSecondHand }) => isSecondHand);
      const mayMove = isNew && !isDoubtful && badMirrors < MOST_BAD_MIRRORS;
      const moved =
        mayMove &&
        (await opener.withOtherMirrors(
          opened,
          mismatched.flatMap(({ paths }) => paths),
          signal,
        ));
      if (moved) {
        badMirrors++;
        for (const each of mismatched) mismatches.set(each.paths[0] ?? '', each);
        opened = moved;
      } else if (mayRetry && isDoubtful) {
        // Another member may have supplied the wrong bytes. This time we fetch them ourselves.
        hasDoubted = true;
        if (opened.interest) opened.interest.insists = true;
      } else if (mayRetry && isNew && attempts < 3 && faults.some((each) => hasCode(each, 'archive-changed'))) {
        opened.close();
        opened = await opener.open({ ...request, refresh: true }, progress);
      } else if (!layout.isTree || bad.size >= opened.files[1] - opened.files[0]) {
        throw fault;
      } else {
        opened.problems.push(...faults.map(telling).map((each) => say`Left out ${each.paths.join(', ')}: ${each}`));
        if (!isNew) break;
        if (!mayRetry) throw fault;
        const rest = await versionFor({ catalog, metadata }, layout.dataset, {
          isTree: true,
          emptyFolders: layout.emptyFolders,
          files: layout.files.filter(({ path }) => !bad.has(path)),
          leftOut: [...layout.leftOut, ...layout.files.filter(({ path }) => bad.has(path))],
        });
        opened = await opener.rearranged({ ...opened, path: '' }, rest, { signal, refused });
      }
    }
    await registrar.register(opened, request.protection);
    return opened;
  } finally {
    opened.close();
  }
}

/** For a stream, which cannot take back what it has sent. The next read fetches the file again. */
export async function purgeIfMismatched(
  metadata: Metadata,
  { layout, isVerified }: Opened,
  error: unknown,
): Promise<void> {
  if (isVerified || !(error instanceof FileError) || !hasCode(error, 'checksum')) return;
  await metadata.discard(layout.dataset, blobsOf(layout, [error]));
}

function isBorrowed(layout: Layout, path: string): boolean {
  const [first, end] = layout.select(path);
  return end > first && (layout.placeOf(first)?.layout ?? layout).dataset !== layout.dataset;
}

function gapsIn({ name, layout: { leftOut } }: Opened): Words {
  const others = leftOut.length > 1 ? ` and ${leftOut.length - 1} more` : '';
  return say`"${name}" lacks ${leftOut[0]?.path}${others}, left out when it was staged. ${remedy.refresh} tries again.`;
}

function blobsOf(layout: Layout, faults: FileError[]): string[] {
  const firstOrdinals = faults
    .flatMap(({ paths }) => paths)
    .map((path) => layout.ordinalsOfFiles(layout.select(path))[0]);
  return [
    ...new Set(firstOrdinals.filter((ordinal) => ordinal < layout.chunks).map((ordinal) => layout.blobAt(ordinal).id)),
  ];
}
