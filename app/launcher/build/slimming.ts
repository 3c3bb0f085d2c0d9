// An agent keeps all of its source in memory, and every collection visits what that has made.
import type { Plugin } from 'esbuild';

/** Parts of libraries that are loaded with them and never run: conf's schemas and migrations, and zod's translations. */
const UNUSED = [
  { importer: /node_modules[\\/]conf[\\/]/, path: /^(ajv|semver)/ },
  { importer: /node_modules[\\/]zod[\\/]/, path: /(locales\/index|from-json-schema)\.js$/ },
];

export const withoutUnusedParts: Plugin = {
  name: 'without-unused-parts',
  setup(build) {
    for (const unused of UNUSED) {
      build.onResolve({ filter: unused.path }, ({ importer, path }) =>
        unused.importer.test(importer) ? { path, namespace: 'unused' } : undefined,
      );
    }
    build.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'module.exports = {};' }));
  },
};

/** One wider character doubles the memory that a file takes. Esbuild escapes them, but not in regular expressions. */
export const inAscii = (code: string): string =>
  code.replace(/[\u0080-\uffff]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
