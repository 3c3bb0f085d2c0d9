// What a member can do to its own drive: change a chunk so that its file's name and its rows all agree with the new bytes.
import { hash } from 'node:crypto';
import { HOME, STORE } from './world/computer.ts';

const ONE = 'dataset = ? AND blob = ? AND "index" = ?';

/** Of a running agent. */
export const databaseOf = ({ drive }, name) => drive.find(`${HOME}/${name}`)?.database;

const pathOf = ({ dataset, blob, index, bytes, hash }) =>
  `${STORE}/${hash[0]}/${dataset}.${blob}.${index}.${bytes}.${hash}`;

/** The data chunks that it holds. */
export function chunksOf(computer) {
  const sql = "SELECT * FROM chunks WHERE substr(blob, 1, 2) != 'p_' ORDER BY position";
  const rows = databaseOf(computer, 'store/index.db')?.prepare(sql).all() ?? [];
  return rows.filter((row) => computer.drive.find(pathOf(row))?.bytes.length === row.bytes);
}

/** Whether the chunk is of added data, and was there when its owner last sealed a version. */
export function isSealedByOwner(computer, { dataset }) {
  const sql = 'SELECT value FROM records WHERE kind = ? AND substr(key, 1, 32) = ? AND value IS NOT NULL';
  const records = (kind) => databaseOf(computer, 'records.db').prepare(sql).all(kind, dataset);
  const isAdded = records('dataset').some(({ value }) => JSON.parse(value).owner);
  return isAdded && records('seal').length > 0 && !computer.drive.isFilled;
}

export function alterRow(computer, { dataset, blob, index, hash }) {
  const sql = 'REPLACE INTO hashes VALUES (?, ?, ?, unhex(?))';
  databaseOf(computer, 'datasets.db').prepare(sql).run(dataset, blob, index, hash);
}

/** Returns the chunk as it now is. Members that alter the same chunk come to the same bytes. */
export function alter(computer, chunk) {
  const { drive } = computer;
  const bytes = Buffer.from(drive.find(pathOf(chunk)).bytes);
  bytes[0]++;
  const altered = { ...chunk, hash: hash('sha256', bytes) };
  drive.link(pathOf(chunk));
  drive.save(pathOf(altered), bytes);
  const update = databaseOf(computer, 'store/index.db').prepare(`UPDATE chunks SET hash = ? WHERE ${ONE}`);
  update.run(altered.hash, chunk.dataset, chunk.blob, chunk.index);
  alterRow(computer, altered);
  return altered;
}
