// Text for users, which keeps track of the remedies that it tells. Those of the ring itself are here too.

/** Something that the user can do about a message, as data, so that each client can word it. */
export interface Remedy {
  kind: string;
  /** The part of the message that tells it, as the command words it. Another client puts its own words there. */
  text: string;
  host?: string;
  member?: string;
}

/** A `CodedError` is one too. */
export interface Told {
  message: string;
  remedies?: Remedy[];
}

export type Words = string | Told;

export const isWords = (value: string | object): value is Words => typeof value === 'string' || 'message' in value;

export const textOf = (words: Words): string => (typeof words === 'string' ? words : words.message);

/** Each remedy once. To be spread into an object, which gains no field if there is none. */
export function remediesIn(all: readonly Words[]): Pick<Told, 'remedies'> {
  const remedies = all.flatMap((words) => (typeof words === 'string' ? [] : (words.remedies ?? [])));
  return remedies.length > 0 ? { remedies: [...new Map(remedies.map((each) => [each.text, each])).values()] } : {};
}

/** The compiler lets one into a plain template literal, where it must at least keep its text. */
const printable = (told: Told): Told => Object.defineProperty(told, 'toString', { value: () => told.message });

/** A template literal that keeps the remedies of what is put into it. */
export function say(literals: TemplateStringsArray, ...values: (Words | number | undefined)[]): Words {
  const parts = values.map((value) => (typeof value === 'object' ? value : String(value)));
  const message = String.raw({ raw: literals }, ...parts.map(textOf));
  const { remedies } = remediesIn(parts);
  return remedies ? printable({ message, remedies }) : message;
}

export const telling = (remedy: Remedy): Told => printable({ message: remedy.text, remedies: [remedy] });

export const ringRemedy = {
  getInvitation: telling({ kind: 'get-invitation', text: 'Ask a member to run "larder invite"' }),
  leave: telling({ kind: 'leave', text: 'Run "larder leave"' }),
};
