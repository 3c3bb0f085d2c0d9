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

export const textOf = (words: Words): string => (typeof words === 'string' ? words : words.message);

/** Each remedy once. To be spread into an object, which gains no field if there is none. */
export function remediesIn(all: readonly Words[]): Pick<Told, 'remedies'> {
  const remedies = all.flatMap((words) => (typeof words === 'string' ? [] : (words.remedies ?? [])));
  return remedies.length > 0 ? { remedies: [...new Map(remedies.map((each) => [each.text, each])).values()] } : {};
}

/** A template literal that keeps the remedies of what is put into it. A plain one would lose them, and the text too. */
export function say(literals: TemplateStringsArray, ...values: (Words | number | undefined)[]): Told {
  const parts = values.map((value) => (typeof value === 'object' ? value : String(value)));
  return { message: String.raw({ raw: literals }, ...parts.map(textOf)), ...remediesIn(parts) };
}

export const telling = (remedy: Remedy): Told => ({ message: remedy.text, remedies: [remedy] });

export const ringRemedy = {
  getInvitation: telling({ kind: 'get-invitation', text: 'Ask a member to run "larder invite"' }),
  leave: telling({ kind: 'leave', text: 'Run "larder leave"' }),
};
