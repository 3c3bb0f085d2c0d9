// A validator names one version of a file, in the same words for every protocol.

export const etagValidator = (etag: string): string => `etag:${etag.replaceAll('"', '')}`;

export const timeValidator = (size: number, modifiedMs: number): string => `modified:${size}:${modifiedMs}`;
