// The paths in the current version of each dataset whose manifest this member has, as tables of `names.db`.
import type { Cell } from '../../p2p/dht/key-space.ts';
import type { Database } from '../base/database.ts';
import { inGroups } from '../base/runs.ts';
import { isPrivate } from './ids.ts';
import { folded, isAscii, isInTexts, like, patternOf, type Term } from './words.ts';

/**
 * `listed` has every dataset, and says whether its paths are here. A block is some paths of one manifest or page, with the
 * rest of what a query may match. The trigrams only narrow down the blocks to read, so they need no positions.
 * The price is that a new name, description or tag has all of that dataset's paths indexed again.
 */
export const FILE_NAME_TABLES = `
  CREATE TABLE listed (dataset TEXT PRIMARY KEY, place INTEGER, stamp TEXT, state INTEGER) WITHOUT ROWID;
  CREATE INDEX unsearchable ON listed (state, place) WHERE state > 0;
  CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, dataset TEXT, part TEXT, isLast INTEGER, isSole INTEGER, about TEXT, folded TEXT, paths TEXT);
  CREATE INDEX byPart ON blocks (dataset, part, isLast);
  CREATE INDEX amongOthers ON blocks (id) WHERE NOT isSole;
  CREATE VIRTUAL TABLE trigrams USING fts5(
    paths, about, content = '', contentless_delete = 1, detail = column, tokenize = 'trigram case_sensitive 1')`;

export const [INDEXED, DUE, ELSEWHERE] = [0, 1, 2] as const;
export const PATHS_IN_BLOCK = 256;
/** Outside every cell. */
export const PRIVATE_PLACE = -1;

/** A query looks at this many blocks, and takes this many of them, before the agent turns to other work. */
const BLOCKS_IN_STEP = 10_000;
const HITS_IN_STEP = 500;
const MOST_TRIGRAMS = 48;
const PATHS = 'coalesce(blocks.folded, blocks.paths)';

/** How many datasets' files cannot be searched here. */
export interface Unsearchable {
  due: number;
  elsewhere: number;
}

export interface FileMatch {
  dataset: string;
  path: string;
}

interface Hit {
  id: number;
  dataset: string;
}

interface Block {
  about: string;
  folded: string | null;
  paths: string;
}

interface Heading {
  dataset: string;
  part: string;
  /** Of its part. */
  isLast: boolean;
  /** It has all the paths of its dataset. */
  isSole: boolean;
  about: string;
}

export class FileNames {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  transaction<T>(work: () => T): T {
    return this.#database.transaction(work);
  }

  /** `stamp` changes with anything that its blocks hold. */
  want(dataset: string, place: number, stamp: string): void {
    const sql = `INSERT INTO listed VALUES (?, ?, ?, ${DUE}) ON CONFLICT DO UPDATE
                 SET stamp = excluded.stamp, state = ${DUE} WHERE stamp IS NOT excluded.stamp`;
    this.#database.run(sql, dataset, place, stamp);
  }

  unlist(dataset: string): void {
    this.#database.run(`UPDATE listed SET stamp = NULL, state = ${DUE} WHERE dataset = ?`, dataset);
  }

  /** The blocks stay, since most are wanted again. */
  unlistAll(): void {
    this.#database.run(`UPDATE listed SET stamp = NULL, state = ${DUE}`);
  }

  review(dataset: string): void {
    this.#database.run(`UPDATE listed SET state = ${DUE} WHERE dataset = ?`, dataset);
  }

  reviewMissingIn({ mask, bits }: Cell): void {
    const sql = `UPDATE listed SET state = ${DUE} WHERE state > 0 AND place & ? = ?`;
    this.#database.run(sql, mask, bits);
  }

  due(limit: number): { dataset: string; stamp: string | null }[] {
    return this.#database.all(`SELECT dataset, stamp FROM listed WHERE state > 0 AND state = ${DUE} LIMIT ?`, limit);
  }

  /** It stays due if its stamp has changed meanwhile. */
  settle(dataset: string, stamp: string | null, state: typeof INDEXED | typeof ELSEWHERE): void {
    if (stamp === null) this.#database.run('DELETE FROM listed WHERE dataset = ? AND stamp IS NULL', dataset);
    else this.#database.run('UPDATE listed SET state = ? WHERE dataset = ? AND stamp = ?', state, dataset, stamp);
  }

  /** Whether another member may know of a file that this one does not. */
  get lacksShared(): boolean {
    return this.#database.get('SELECT 1 FROM listed WHERE state > 0 AND place >= 0') !== undefined;
  }

  /** Of the shared datasets in a cell, or of the private ones. */
  unsearchable(cell: Cell | 'private'): Unsearchable {
    const [where, values] =
      cell === 'private' ? [`place = ${PRIVATE_PLACE}`, []] : ['place >= 0 AND place & ? = ?', [cell.mask, cell.bits]];
    const count = (state: number, more = '') => {
      const sql = `SELECT count(*) AS n FROM listed WHERE state > 0 AND state = ${state} AND ${where} ${more}`;
      return this.#database.get<{ n: number }>(sql, ...values)?.n ?? 0;
    };
    return { due: count(DUE, 'AND stamp IS NOT NULL'), elsewhere: count(ELSEWHERE) };
  }

  /** Those of which every block is here. */
  wholePartsOf(dataset: string): Set<string> {
    const sql = 'SELECT part FROM blocks WHERE dataset = ? AND isLast';
    return new Set(this.#database.all<{ part: string }>(sql, dataset).map(({ part }) => part));
  }

  blocksOf(dataset: string): { id: number; part: string }[] {
    return this.#database.all('SELECT id, part FROM blocks WHERE dataset = ?', dataset);
  }

  addBlock(block: Heading, paths: string[]): void {
    const text = paths.map((path) => path.replace(/\p{Cc}/gu, '?')).join('\n');
    const plain = folded(text);
    // `LIKE` minds no case in ASCII, so most blocks need no second copy.
    const values = [
      block.dataset,
      block.part,
      +block.isLast,
      +block.isSole,
      block.about,
      isAscii(text) ? null : plain,
      text,
    ];
    this.#database.run('INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)', ...values);
    const sql = 'INSERT INTO trigrams (rowid, paths, about) VALUES (last_insert_rowid(), ?, ?)';
    this.#database.run(sql, plain, block.about);
  }

  dropBlock(id: number): void {
    this.#database.run('DELETE FROM blocks WHERE id = ?', id);
    this.#database.run('DELETE FROM trigrams WHERE rowid = ?', id);
  }

  /** A step at a time, the datasets that have some word in a path and each other word somewhere, with their best file. */
  *matches(terms: Term[], { isSharedOnly }: { isSharedOnly: boolean }): Generator<FileMatch[]> {
    const found = new Set<string>();
    const isWanted = (dataset: string) => !found.has(dataset) && !(isSharedOnly && isPrivate(dataset));
    const matchIn = (dataset: string, blocks: number[]): FileMatch[] => {
      const path = isWanted(dataset) ? this.#bestIn(dataset, blocks, terms) : undefined;
      if (path !== undefined) found.add(dataset);
      return path === undefined ? [] : [{ dataset, path }];
    };
    for (const hits of this.#hits(terms)) yield hits.flatMap(({ id, dataset }) => matchIn(dataset, [id]));

    // In a dataset of several blocks, each word may be in another.
    const blocksByWord = new Map<string, Map<string, number>>();
    for (const term of terms.length > 1 ? terms : []) {
      for (const hits of this.#hits([term], 'AND NOT isSole')) {
        for (const { id, dataset } of hits)
          blocksByWord.set(dataset, (blocksByWord.get(dataset) ?? new Map()).set(term.word, id));
        yield [];
      }
    }
    const spread = blocksByWord.entries().filter(([, blocks]) => blocks.size > 1);
    for (const group of inGroups(spread, HITS_IN_STEP))
      yield group.flatMap(([dataset, blocks]) => matchIn(dataset, [...blocks.values()]));
  }

  *#hits(terms: Term[], condition = ''): Generator<Hit[]> {
    const { from, id, where, values } = filterFor(terms);
    const sql = `SELECT id, dataset FROM ${from} WHERE ${id} > ? AND ${id} <= ? ${condition} AND ${where}
                 ORDER BY ${id} LIMIT ?`;
    // Ids have gaps, which grow with every change.
    const next = (after: number) =>
      this.#database.get<{ id: number | null }>(`SELECT min(id) AS id FROM blocks WHERE id > ? ${condition}`, after)
        ?.id;
    for (let first = next(0); first; ) {
      const end = first + BLOCKS_IN_STEP;
      // Bound as numbers they are reals, by which FTS5 does not seek.
      const hits = this.#database.all<Hit>(sql, BigInt(first - 1), BigInt(end), ...values, HITS_IN_STEP);
      yield hits;
      first = next(hits[HITS_IN_STEP - 1]?.id ?? end);
    }
  }

  /** The first path with most of the words that are nowhere else, then with most of all, then with most in its own name. */
  #bestIn(dataset: string, ids: number[], terms: Term[]): string | undefined {
    const sql = 'SELECT about, folded, paths FROM blocks WHERE id = ?';
    const blocks = ids.flatMap((id) => this.#database.get<Block>(sql, id) ?? []);
    const text = blocks.map((block) => block.folded ?? block.paths.toLowerCase()).join('\n');
    const isOwner = (owners: string[]) =>
      owners.length > 0 && this.#peopleOf(dataset).some((id) => id && owners.includes(id));
    const needed = terms.filter((term) => !isInTexts(blocks[0]?.about ?? '', term) && !isOwner(term.owners));
    const countIn = (path: string, some = terms) => some.filter(({ word }) => path.includes(word)).length;
    if (countIn(text, needed) < needed.length) return undefined;
    const scores = text.split('\n').map((path) => {
      const counts = [countIn(path, needed), countIn(path), countIn(path.slice(path.lastIndexOf('/') + 1))];
      return counts.reduce((score, count) => score * (terms.length + 1) + count);
    });
    const best = Math.max(...scores);
    return best > 0 ? blocks.flatMap(({ paths }) => paths.split('\n'))[scores.indexOf(best)] : undefined;
  }

  #peopleOf(dataset: string): (string | null)[] {
    const sql = 'SELECT owner, bringer FROM names WHERE dataset = ?';
    return Object.values(this.#database.get<Record<string, string | null>>(sql, dataset) ?? {});
  }
}

/** Lets through every block that has a match, and few others. */
function filterFor(terms: Term[]) {
  // A word in an owner's name need not be in any text.
  const required = terms.filter(({ owners }) => owners.length === 0).map(({ word }) => word);
  const words = terms.map(({ word }) => word);
  const isLong = (word: string) => [...word].length >= 3;
  const inPaths = (word: string) => `paths : (${trigramsOf(word)})`;
  const match = [
    ...(words.length > 1 ? required : []).filter(isLong).map((word) => `(${trigramsOf(word)})`),
    ...(words.every(isLong) ? [`(${words.map(inPaths).join(' OR ')})`] : []),
  ].join(' AND ');
  const each = words.length > 1 ? required : [];
  const where = [
    ...(match ? ['trigrams MATCH ?'] : []),
    ...each.map(() => `(${like('blocks.about')} OR ${like(PATHS)})`),
    `(${words.map(() => like(PATHS)).join(' OR ')})`,
  ];
  return {
    from: match ? 'trigrams CROSS JOIN blocks ON id = trigrams.rowid' : 'blocks',
    id: match ? 'trigrams.rowid' : 'id',
    where: where.join(' AND '),
    values: [...(match ? [match] : []), ...[...each.flatMap((word) => [word, word]), ...words].map(patternOf)],
  };
}

function trigramsOf(word: string): string {
  const letters = [...word];
  const all = letters.slice(2).map((_, at) => letters.slice(at, at + 3).join(''));
  return [...new Set(all)]
    .slice(-MOST_TRIGRAMS)
    .map((trigram) => `"${trigram.replaceAll('"', '""')}"`)
    .join(' AND ');
}
