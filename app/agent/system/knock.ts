import { connect } from 'node:net';
import { systemCode } from '../../base/errors.ts';
import type { Answer } from '../doctor/visits.ts';

const KNOCK_MS = 2500;

/** Opens a TCP connection and closes it again. */
export function knock(host: string, port: number): Promise<Answer> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, signal: AbortSignal.timeout(KNOCK_MS) });
    socket.on('connect', () => {
      resolve('open');
      socket.destroy();
    });
    socket.on('error', (error) => {
      const code = systemCode(error) ?? '';
      resolve(code === 'ECONNREFUSED' ? 'closed' : /ENOTFOUND|EAI_/.test(code) ? 'unknown-host' : 'silent');
    });
  });
}
