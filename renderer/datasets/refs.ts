import { accessionIn } from '../../app/base/accessions.ts';

const SOURCE = /^([a-z][a-z0-9+.-]*:\/\/|doi:|\/|[a-z]:[\\/]|\\\\|((dx\.|www\.)?doi\.org\/)?10\.\d{4,9}\/)/i;

/** Whether this is a URL, DOI, accession or path. It only decides what the window offers; the agent does the reading. */
export const isSource = (ref: string) => SOURCE.test(ref) || accessionIn(ref) !== undefined;

export const linkTo = (verb: 'join' | 'get', subject: string) => `larder://${verb}/${encodeURIComponent(subject)}`;
