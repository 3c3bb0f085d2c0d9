const LOGINS = 'under Archives → Logins';
const NETWORK = 'under Archives → Network';
const REFRESH = "“Check for a new version” on the dataset's page";
const LIST = '“Stage a list”';
const BASE = '“Base address”';
const CHECKSUM = '“Published checksum”';

/** Whole phrases, so that a name or an address in a message is left alone. */
const REWORDINGS: [advice: string | RegExp, inWindow: string][] = [
  ['See "larder ls", or give', 'Search for it on the Datasets page, or give'],
  ['Fetch it with "larder get" or "larder stage"', 'Retrieve or stage it on the Datasets page'],
  ['use "larder get", which streams', 'use “Retrieve”, which streams'],
  ['free this one with "larder rm"', "free this one with “Remove from the ring” on that dataset's page"],
  ['See its files with "larder info --files"', "See its files on the dataset's page"],
  ['share it with "larder add"', 'share it with “Add files”'],
  [/Run "larder refresh" (?:for|on the dataset to get) the new version/g, `Press ${REFRESH}`],
  ['make it anew with "larder refresh"', `make it anew with ${REFRESH}`],
  ['"larder refresh" tries again', `${REFRESH} tries again`],

  ['Choose part of it with --include', 'Choose part of it with “Only these files”, under More options'],
  ['Leave files out with --exclude', 'Leave files out with “Not these files”, under More options'],
  ['Check --include and --exclude', 'Check “Only these files” and “Not these files”'],
  ['give --checksum if', `fill in ${CHECKSUM}, under More options, if`],
  ['--checksum is for one file', `${CHECKSUM} is for one file`],
  ['a list with --list', `a list with ${LIST}`],
  ['with --list and --base', `with ${LIST} and its ${BASE}`],
  ['or give --base', `or fill in ${BASE}`],
  ['where the files are with --base', `where the files are in ${BASE}`],
  [/--base (?=.+ is not a URL)/g, 'The base address '],
  [
    'Add --refresh to make this list its new version, or choose another name',
    'Choose another name, or remove that dataset first',
  ],

  [/(Check it|Save one) with "larder login [^"]+"/g, `$1 ${LOGINS}`],
  [/with "larder login ([^" ]+)[^"]*"/g, `for $1 ${LOGINS}`],
  [/use "larder login ([^" ]+)"/g, `save a login for $1 ${LOGINS}`],
  [/run "larder sources share ([^"]+)"/g, `turn on sharing for $1 ${LOGINS}`],
  ['Add --share to fetch it for the ring', `To fetch it for the ring, turn on sharing for that archive ${LOGINS}`],
  ['See "larder sources"; one from netrc', 'One from netrc'],
  ['allow it with "larder sources allow PATH"', 'add its folder under Archives → Mounted folders'],
  // A command template is offered only from the command line.
  [/(?<! command at .*)allow it with "larder sources offer"/g, 'allow it on their Archives page'],
  [/with "larder sources set (?:proxy|ca-file) [^"]+"/g, NETWORK],

  ['"larder invite" adds colleagues', '“Invite” on the Ring page adds colleagues'],
  ['Ask a member to run "larder invite"', 'Ask a member to press “Invite” on their Ring page'],
  ['Run "larder leave"', 'Press “Leave” on the Ring page'],
  ['use "larder remove-member"', 'remove them on the Ring page'],
  [' See "larder members".', ''],
  [
    /Run "larder repair" on it (while .+ is online), or accept the loss with --force/g,
    "To keep it, cancel, and press “Repair now” on the dataset's page $1",
  ],
  ['Run "larder stop"; it is rebuilt when the agent next starts', 'Quit Larder; it is rebuilt when Larder next starts'],
  ['Give some room with "larder donate"', 'Give some room on the Donation page'],
  [' or with "larder donate SIZE --dir FOLDER"', ''],

  ['See "larder disk ls"', 'See the Disks page'],
  ['Stop that first, with Ctrl+C or "larder disk detach"', "Press “Stop serving” on the disk's page first"],
  ['with "larder disk recover"', 'with “Recover” on the Disks page'],
  ['Add --shrink if that is meant', 'Turn on “Destroy what lies beyond the new size” if that is meant'],
  // The window cannot forget a disk, and a bare flag would mean nothing there.
  ['add --forget to drop it', 'run "larder disk rm --forget NAME" in a terminal to drop it'],
];

/**
 * An agent's message, with its advice for the command line turned to the window's own controls.
 * It goes by the text, since messages also come from other members and from saved transfers.
 */
export const inWindowWords = (message: string): string =>
  REWORDINGS.reduce((text, [advice, inWindow]) => text.replaceAll(advice, inWindow), message);
