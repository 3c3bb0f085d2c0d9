import { release } from '../../../p2p/wire/buffers.ts';
import type { ContentRequest } from '../../api/contract.ts';
import { LarderError } from '../../base/errors.ts';
import { Checksums } from '../../reading/checksums.ts';
import { selectsOneFile } from '../../reading/opening/opened.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import { unwatched } from '../../reading/progress.ts';
import type { Reader } from '../../reading/reader.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import { purgeIfMismatched } from './attempts.ts';
import type { Registrar } from './registrar.ts';

/** Streams one file, or a range of it. A new source enters the catalog once its bytes have gone through. */
export async function* streamContent(
  { opener, registrar, reader, metadata }: { opener: Opener; registrar: Registrar; reader: Reader; metadata: Metadata },
  { ref, start = 0, end }: ContentRequest,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  if (end !== undefined && end < start) {
    throw new LarderError('usage', `The range ends at byte ${end}, before it starts. Give an end of ${start} or more.`);
  }
  const opened = await opener.open({ what: ref }, unwatched(signal));
  try {
    const { layout, files, name, interest } = opened;
    const file = layout.files[files[0]];
    if (file === undefined || !selectsOneFile(opened)) {
      throw new LarderError(
        'no-such-file',
        `"${name}" is a tree. Name one of its files, such as "${name}/${file?.path}".`,
      );
    }
    if (start > 0 && start >= file.size) {
      throw new LarderError(
        'usage',
        `The range starts at byte ${start}, and the file has ${file.size}. Choose one inside it.`,
      );
    }
    const checksums = new Checksums(opened);
    const stop = Math.min(file.size, (end ?? file.size) + 1);
    let fileOffset = start;
    for await (const bytes of reader.bytes(layout, files[0], [start, stop], { signal, interest, keepsCopy: true })) {
      checksums.add({ file, fileOffset }, bytes);
      fileOffset += bytes.length;
      yield bytes;
      release(bytes);
    }
    if (opened.isNew) await registrar.register(opened);
  } catch (error) {
    await purgeIfMismatched(metadata, opened, error);
    throw error;
  } finally {
    opened.close();
  }
}
