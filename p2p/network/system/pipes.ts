import type { Socket } from 'node:net';
import type { Stream } from '@libp2p/interface';
import { free } from '../../memory.ts';
import { release, retain } from '../../wire/buffers.ts';
import type { Pipe, PipeListener } from '../../wire/pipe.ts';

const JOINED_UP_TO_BYTES = 16 * 1024;

/** Above yamux's widest window, all of which may arrive after a pause. */
const PAUSED_STREAM_BYTES = 32 * 1024 * 1024;

export function streamPipe(stream: Stream): Pipe {
  // After a pause a stream hands over all that it has gathered at once, and the next pause must be able to stop that.
  const unread: Uint8Array[] = [];
  let onData: PipeListener['data'] | undefined;
  let isPaused = false;
  const deliver = () => {
    while (!isPaused && unread.length > 0) onData?.(unread.shift() as Uint8Array);
  };
  return {
    listen(listener) {
      onData = listener.data;
      stream.addEventListener('message', ({ data }) => {
        for (const bytes of data instanceof Uint8Array ? [data] : data) unread.push(bytes);
        deliver();
      });
      stream.addEventListener('close', () => listener.closed());
      stream.addEventListener('remoteCloseWrite', () => listener.closed());
      if (stream.status !== 'open') queueMicrotask(() => listener.closed());
    },
    send(parts) {
      // A stream never says when it has done with them.
      for (const part of parts) stream.send(retain(part));
    },
    pause() {
      stream.maxReadBufferLength = PAUSED_STREAM_BYTES;
      isPaused = true;
      stream.pause();
    },
    resume() {
      isPaused = false;
      deliver();
      if (!isPaused) stream.resume();
    },
    close: () => stream.abort(new Error('Channel closed')),
  };
}

/** `intake` replaces `data` events, for a socket that was made with it as its `onread`. */
export function socketPipe(socket: Socket, intake?: { listener?: Omit<PipeListener, 'closed'> }): Pipe {
  socket.setNoDelay(true);
  // One write at a time: the socket would join those that wait into a new buffer, many MiB long.
  const waiting: Uint8Array[] = [];
  let isWriting = false;
  const writeNext = () => {
    const firstLarge = waiting.findIndex(({ length }) => length > JOINED_UP_TO_BYTES);
    const parts = waiting.splice(0, firstLarge < 0 ? waiting.length : firstLarge || 1);
    isWriting = parts.length > 0;
    if (!isWriting) return;
    socket.write(parts.length > 1 ? Buffer.concat(parts) : (parts[0] as Uint8Array), (error) => {
      if (error) return;
      parts.forEach(release);
      writeNext();
    });
  };
  return {
    listen(listener) {
      const take = (bytes: Buffer) => {
        listener.data(bytes);
        // Each TLS record has a buffer of its own. Left to V8, they would set off a full collection for every 64 MiB.
        free(bytes);
      };
      if (intake) intake.listener = listener;
      else socket.on('data', take);
      socket.on('error', listener.closed).on('close', listener.closed);
      if (socket.destroyed) queueMicrotask(() => listener.closed());
    },
    send(parts) {
      waiting.push(...parts.map(retain));
      // Not at once, so that messages sent together share a write.
      if (!isWriting) process.nextTick(writeNext);
      isWriting = true;
    },
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    close: () => socket.destroy(),
  };
}
