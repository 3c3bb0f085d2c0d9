import { posix } from 'node:path';
import type { Delivery, Part } from '../../api/delivery.ts';
import type { Checksum } from '../../base/checksum.ts';
import { sum } from '../../base/runs.ts';
import { versionOf } from '../../catalog/ids.ts';
import { Checksums } from '../checksums.ts';
import type { Opened } from '../opening/opened.ts';
import { selectsOneFile } from '../opening/opened.ts';
import type { Reader, ReadOptions } from '../reader.ts';

/** Reads what `opened` selects. A file that fails its checksum ends the delivery before its last part. */
export function deliveryOf(
  reader: Pick<Reader, 'chunks'>,
  opened: Opened,
  options: ReadOptions,
  checksum?: Checksum,
): Delivery {
  const { layout, files, name, interest, path: inside } = opened;
  const selected = layout.files.slice(...files);
  const checksums = new Checksums(opened, checksum);
  const isOneFile = selectsOneFile(opened);
  const extension = isOneFile ? posix.extname(selected[0]?.path ?? '') : '';
  const relative = (path: string) => (isOneFile ? '' : path.slice(inside === '' ? 0 : inside.length + 1));

  async function* parts(): AsyncGenerator<Part> {
    const wanted = new Set(selected);
    for (const file of selected.filter(({ size }) => size === 0)) {
      checksums.add({ file, fileOffset: 0 }, new Uint8Array());
      yield { path: relative(file.path), fileBytes: 0, from: 'local', bytes: new Uint8Array() };
    }
    for await (const chunk of reader.chunks(layout, [layout.ordinalsOfFiles(files)], { ...options, interest })) {
      for (const piece of layout.pieces(chunk.ordinal).filter(({ file }) => wanted.has(file))) {
        const bytes = chunk.bytes.subarray(piece.chunkOffset, piece.chunkOffset + piece.bytes);
        checksums.add(piece, bytes);
        yield { path: relative(piece.file.path), fileBytes: piece.file.size, from: chunk.from, bytes };
      }
    }
  }

  const heading = {
    name,
    version: versionOf(layout.manifest),
    bytes: sum(selected, ({ size }) => size),
    isOneFile,
    ownName: posix.basename(inside) || (name.endsWith(extension) ? name : name + extension),
  };
  return { heading, parts: parts() };
}
