import { changeDonation, leaveRing } from '../../services/members/giving-up.ts';
import { removeMember } from '../../services/members/removal.ts';
import type { Parts } from '../parts.ts';

export function serveMembers(parts: Parts): void {
  const { api, members, status } = parts;
  api.serve('members', () => members.list());
  api.serve('rename', ({ name }) => {
    members.rename(name);
    return status();
  });
  api.serve('invite', ({ validSeconds }) => members.invite(validSeconds));
  api.serve('join', ({ code }) => members.join(code).then(status));
  api.serve('leave', (request, signal) => leaveRing(parts, request, signal).then(status));
  api.serve('donate', (change, signal) => changeDonation(parts, change, signal).then(status));
  api.serve('removeMember', (request) => removeMember(parts, request));
}
