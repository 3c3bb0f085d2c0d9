// V8 collects its whole heap for every few tens of MB of buffers that are left to it. That would cost a transfer more
// than its ciphers do, so bytes that pass through in bulk are freed by hand.

/** The caller must be the last user of `bytes`. They become empty. A part of a larger buffer is left alone. */
export function free(bytes: Uint8Array): void {
  const { buffer, length } = bytes;
  if (length > 0 && length === buffer.byteLength) (buffer as ArrayBuffer).transfer(0);
}

export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
