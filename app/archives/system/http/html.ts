import { Parser } from 'htmlparser2';

const PASSWORD_FIELD = /type\s*=\s*["']?password/i;

/** What a web page shows of being a listing or a login form. */
export interface Page {
  links: string[];
  titles: string[];
  headings: string[];
  asksForPassword: boolean;
}

/** Keeps no stack of open elements, whose cost grows with the square of the tags that a page leaves unclosed. */
class FlatParser extends Parser {
  protected override isVoidElement(): boolean {
    return true;
  }
}

export function parsePage(html: string): Page {
  const links: string[] = [];
  const texts = { title: [] as string[], h1: [] as string[], script: [] as string[] };
  let hasPasswordField = false;
  let current: string[] | undefined;
  new FlatParser(
    {
      onopentag(name, { href, type }) {
        if (name === 'a' && href !== undefined) links.push(href);
        hasPasswordField ||= type?.toLowerCase() === 'password';
        current = name === 'title' || name === 'h1' || name === 'script' ? texts[name] : undefined;
        current?.push('');
      },
      ontext(text) {
        current?.push(current.pop() + text);
      },
    },
    { recognizeSelfClosing: true },
  ).end(html);
  // Some forms are written by a script.
  const asksForPassword = hasPasswordField || texts.script.some((script) => PASSWORD_FIELD.test(script));
  return { links, titles: texts.title, headings: texts.h1, asksForPassword };
}
