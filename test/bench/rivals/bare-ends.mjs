// The two ends of the bare copy. See bare.ts.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { openSync, readFileSync, readSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { connect, createServer } from 'node:tls';
import { isMainThread, Worker, workerData } from 'node:worker_threads';

const CHUNK_BYTES = 1024 * 1024;
const STREAMS = 2;
const TLS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256:ECDHE+AESGCM' };

const [role, port, path, certFile, keyFile] = process.argv.slice(2);

/** Stream n carries chunks n, n + STREAMS, and so on. */
function serve() {
  const [file, { size }] = [openSync(path), statSync(path)];
  createServer({ ...TLS, cert: readFileSync(certFile), key: readFileSync(keyFile) }, async (socket) => {
    const [[stream]] = await once(socket, 'data');
    const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let position = stream * CHUNK_BYTES; position < size; position += STREAMS * CHUNK_BYTES) {
      readSync(file, chunk, 0, CHUNK_BYTES, position);
      await new Promise((resolve) => socket.write(chunk, resolve));
    }
    socket.end();
  }).listen(Number(port), '127.0.0.1');
}

/** One thread takes a chunk through all three steps, while it is in that core's cache. */
function receive(stream) {
  const [file, chunk] = [openSync(path, 'r+'), Buffer.allocUnsafeSlow(CHUNK_BYTES)];
  let [position, filled] = [stream * CHUNK_BYTES, 0];
  const callback = (length) => {
    filled += length;
    if (filled < CHUNK_BYTES) return;
    hash('sha256', chunk);
    writeSync(file, chunk, 0, CHUNK_BYTES, position);
    [position, filled] = [position + STREAMS * CHUNK_BYTES, 0];
  };
  const onread = { buffer: () => chunk.subarray(filled), callback };
  connect({ ...TLS, host: '127.0.0.1', port: Number(port), ca: readFileSync(certFile), onread }).write(
    Buffer.of(stream),
  );
}

if (role === 'serve') serve();
else if (!isMainThread) receive(workerData);
else {
  writeFileSync(path, '', { flag: 'wx' });
  for (let stream = 1; stream < STREAMS; stream++) {
    new Worker(import.meta.filename, { argv: process.argv.slice(2), workerData: stream });
  }
  receive(0);
}
