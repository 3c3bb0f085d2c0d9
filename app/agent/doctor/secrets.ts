const HIDDEN = '[hidden]';
const SECRET_NAME = '[\\w-]{0,40}(?:token|password|passwd|passphrase|secret|authorization|cookie|key)';

// None reaches past a closing quote, so a line of JSON stays JSON.
const PATTERNS: [RegExp, string][] = [
  [/(:\/\/)[^\s/"\\]+@/g, `$1${HIDDEN}@`],
  // Any part of a query may be a signature.
  [/(:\/\/[^\s"\\?#]{1,2000}[?#])[^\s"\\]+/g, `$1${HIDDEN}`],
  [/\b(Bearer|Basic) [\w+/=.~-]{8,}/g, `$1 ${HIDDEN}`],
  [new RegExp(`("${SECRET_NAME}": ?")(?:[^"\\\\]|\\\\.)+`, 'gi'), `$1${HIDDEN}`],
  [new RegExp(`\\b(${SECRET_NAME}=)[^\\s"\\\\&]+`, 'gi'), `$1${HIDDEN}`],
  [/\blarder1[\w-]{40,}/gi, HIDDEN],
];

/** A second line of defence: nothing is meant to log a secret, but an error may quote one. */
export function withoutSecrets(text: string, known: string[] = []): string {
  const plain = known.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text);
  return PATTERNS.reduce((rest, [pattern, replacement]) => rest.replace(pattern, replacement), plain);
}
