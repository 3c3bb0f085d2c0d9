export const isLoopback = (host: string) => host.startsWith('127.') || host === '::1';
export const isWildcard = (host: string) => host === '0.0.0.0' || host === '::';

export const addressOf = (host: string, port: number) => `/${host.includes(':') ? 'ip6' : 'ip4'}/${host}/tcp/${port}`;
