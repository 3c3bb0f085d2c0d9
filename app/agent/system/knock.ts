import { connect } from 'node:net';
import { z } from 'zod';
import { systemCode } from '../../base/errors.ts';

const KNOCK_MS = 2500;

/** `closed`: the host answered that nothing listens. `silent`: a firewall, or a host that is off. */
export const answerSchema = z.enum(['open', 'closed', 'silent', 'unknown-host']);
export type Answer = z.infer<typeof answerSchema>;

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
