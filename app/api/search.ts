// The part of the local API that is about finding datasets: their descriptions, and the public catalogs.
import { z } from 'zod';
import { listed } from '../base/wording.ts';

export const LONGEST_DESCRIPTION = 4000;
export const LONGEST_TAG = 60;
export const MOST_TAGS = 32;
export const LONGEST_QUERY = 1024;
/** From each member, for one query. */
export const MOST_FILE_MATCHES = 1000;

export const PUBLIC_CATALOGS = ['datacite', 'huggingFace'] as const;
export type PublicCatalog = (typeof PUBLIC_CATALOGS)[number];
export const CATALOG_NAMES: Record<PublicCatalog, string> = { datacite: 'DataCite', huggingFace: 'Hugging Face' };

export const searchRequests = {
  /** What is left out stays as it is. An empty text or list clears it. */
  describe: z.object({
    ref: z.string().min(1).max(8192),
    text: z.string().optional(),
    tags: z.array(z.string()).optional(),
  }),
  /** The first ten names in the ring that have the text in them. One that is just the text comes first. With none, `orNear` gives the likeliest. */
  namesWith: z.object({ text: z.string().max(LONGEST_QUERY), orNear: z.boolean().optional() }),
  /** Sends the query to one catalog. A client asks them side by side, so that none waits for another. */
  search: z.object({
    catalog: z.enum(PUBLIC_CATALOGS),
    query: z.string().max(LONGEST_QUERY),
    limit: z.int().min(1).max(100).default(10),
  }),
};

/** What members have written about a dataset. */
export interface Description {
  description: string;
  tags: string[];
}

/** Its texts are a stranger's, each on one line. */
export interface PublicDataset {
  title: string;
  /** What to give to `get`. */
  source: string;
  catalog: PublicCatalog;
  publisher: string | null;
  year: number | null;
  bytes: number | null;
  licence: string | null;
  /** Its page for people, at an http or https address. */
  page: string;
  /** False at a site whose files Larder cannot list. */
  canFetch: boolean;
  needsLogin: boolean;
}

export interface SearchResult extends PublicDataset {
  /** Whether the ring's catalog lists it. `name` is what it is called there. */
  inRing: boolean;
  name?: string;
}

export interface SearchReplies {
  describe: Description & { name: string };
  namesWith: string[];
  search: SearchResult[];
}

/** Where a query's words were found, other than in a name or a file's path. */
export interface Match {
  field: (typeof MATCH_FIELDS)[number];
  /** The words there that have them. Empty for a source. */
  text: string;
}

export const MATCH_FIELDS = [
  'added by',
  'owner',
  'tag',
  'title',
  'description',
  'summary',
  'publisher',
  'citation',
  'source',
] as const;

/** "Added" is the word for one's own files, and this field is of every dataset. */
const fieldInWords = (field: Match['field']) => (field === 'added by' ? 'brought in by' : field);

export const matchesInWords = (matches: Match[] = []): string =>
  matches.map(({ field, text }) => (text ? `${fieldInWords(field)}: ${text}` : field)).join('; ');

/** What a search of the ring could not take in. Names, descriptions, tags and owners are always searched in full. */
export interface SearchGaps {
  /** Datasets whose lists of files no member that answered is known to have. */
  outOfReach: number;
  /** The names of the donors that are off, or did not answer, if any dataset is out of reach. */
  absentMembers: string[];
  /** Datasets whose files are still being indexed. Asking again takes in more of them. */
  unindexed: number;
  /** A member stopped before it had looked at every file. */
  isCut: boolean;
}

const datasets = (count: number) => `${count.toLocaleString('en')} dataset${count === 1 ? '' : 's'}`;

export function gapsInWords({ outOfReach, absentMembers, unindexed, isCut }: SearchGaps): string[] {
  const cause =
    absentMembers.length > 0
      ? `${listed(absentMembers)} ${absentMembers.length === 1 ? 'is' : 'are'} offline or did not answer`
      : 'no donor has their lists of files yet';
  return [
    outOfReach > 0 && `This may be incomplete: the files of ${datasets(outOfReach)} were not searched, as ${cause}.`,
    unindexed > 0 && `This may be incomplete: the files of ${datasets(unindexed)} are still being indexed.`,
    isCut && 'Too many files match, so datasets that match only by a file may be missing. Add a word.',
  ].filter((sentence) => sentence !== false);
}
