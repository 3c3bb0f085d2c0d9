// What replicas keep of a dataset beside its hashes: manifests, recipes and checksums. Each is named by the hash of its text.
import { deflateSync, inflateSync } from 'node:zlib';
import type { z } from 'zod';
import { hashOf } from './ids.ts';
import { MAX_MANIFEST_BYTES, type PackedManifest } from './manifest.ts';

export function packDocument(value: unknown): PackedManifest {
  const text = JSON.stringify(value);
  return { id: hashOf(text).slice(0, 32), packed: deflateSync(text, { level: 1 }) };
}

/** Undefined if it is damaged. */
export function textOfDocument({ id, packed }: PackedManifest): Buffer | undefined {
  try {
    const text = inflateSync(packed, { maxOutputLength: MAX_MANIFEST_BYTES });
    return hashOf(text).startsWith(id) ? text : undefined;
  } catch {
    return undefined;
  }
}

export function unpackDocument<Value>(schema: z.ZodType<Value>, document: PackedManifest): Value | undefined {
  try {
    return schema.parse(JSON.parse(`${textOfDocument(document)}`));
  } catch {
    return undefined;
  }
}
