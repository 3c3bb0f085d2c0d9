import type { Protocols, Surroundings } from '../protocol.ts';
import { AddressGuard, type Guarded } from './address-guard.ts';
import { httpProtocol } from './http/protocol.ts';
import { Web } from './http/web.ts';

const guarded = (around: Surroundings): Guarded => ({ ...around, guard: new AddressGuard(around.trustedHosts) });

/** The real network, for one member. All but HTTP is loaded at first use, which keeps an idle agent small. */
export function systemProtocols(): Protocols {
  let web: Web | undefined;
  function webOf(around: Surroundings): Web {
    web ??= new Web(guarded(around));
    return web;
  }

  return {
    http: async (around) => httpProtocol(guarded(around), webOf(around)),
    s3: async (around) => (await import('./s3/protocol.ts')).s3Protocol(guarded(around), webOf(around)),
    ftp: async (around) => (await import('./ftp/protocol.ts')).ftpProtocol(guarded(around)),
    sftp: async (around) => (await import('./sftp/protocol.ts')).sftpProtocol(guarded(around)),
    command: async (around) => (await import('./commands.ts')).commandProtocol(guarded(around)),
    doi: async (around) => (await import('./registries/doi.ts')).doiLister(around.settings, webOf(around)),
    hf: async (around) =>
      (await import('./registries/hugging-face.ts')).huggingFaceLister(around.settings, webOf(around)),
    forgetSessions: () => web?.forgetSessions(),
    close: () => web?.close(),
  };
}
