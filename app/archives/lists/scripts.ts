import { BAD_CHECKSUM, checksumIn, type Row } from './row.ts';

const ESGF_ROW = /(?:^|=")\s*'(.+?)'\s+'([a-z]+:\/\/[^']+)'\s+'([^']*)'\s+'([^']*)'/i;
const DOWNLOAD = /^\s*(?:wget|curl)\s.*?["']?((?:https?|ftps?):\/\/[^\s"']+)/;
const URL_ALONE = /^\s*((?:https?|ftps?):\/\/\S+)\s*$/;

export const isScript = (text: string): boolean =>
  text.trimStart().startsWith('#!') ||
  /^(?:download_files=|\s*(?:wget|curl)\s.*:\/\/)/m.test(text) ||
  ESGF_ROW.test(text.slice(0, 4096));

/** The files that a download script names. It is only read: nothing in it is run or expanded. */
export function rowsOfScript(text: string): Row[] {
  const lines = text.split('\n').map((line, index) => ({ place: `Line ${index + 1}`, line }));
  let isInTable = false;
  const esgf = lines.flatMap(({ place, line }): Row[] => {
    const [, name, url = '', , hash = ''] = ESGF_ROW.exec(line) ?? [];
    if (line.includes('EOF--dataset.file.url')) isInTable = line.includes('<<');
    else if (name !== undefined) {
      const checksum = checksumIn(hash);
      return [
        hash && !checksum
          ? { place, fault: BAD_CHECKSUM }
          : { place, name: name.replace(/^\//, ''), urls: [url], checksum },
      ];
    } else if (isInTable && line.trim() !== '')
      return [{ place, fault: 'is not a name, an address and a checksum in quotes' }];
    return [];
  });
  if (esgf.length > 0) return esgf;
  return lines.flatMap(({ place, line }): Row[] => {
    const url = (DOWNLOAD.exec(line) ?? URL_ALONE.exec(line))?.[1];
    if (url === undefined || /--post-data|\s-d\s/.test(line)) return [];
    return [
      /[$`]/.test(url)
        ? { place, fault: 'has an address that only running the script would give' }
        : { place, urls: [url] },
    ];
  });
}
