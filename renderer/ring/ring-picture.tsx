import type { Member } from '../../app/api/views.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { counted } from '../ui/format.ts';

const RADIUS = 92;
const MAX_NAMED_MEMBERS = 14;
const MAX_NAME_LENGTH = 22;

/** Members in the order of the key space, evenly spaced. A disc's area is the donation, and its rim what is used. */
export function RingPicture({ members }: { members: Member[] }) {
  const ordered = members.toSorted((a, b) => a.position - b.position);
  const online = members.filter((member) => member.online);
  const largest = Math.max(1, ...members.map(({ donatedBytes }) => donatedBytes));
  const maxSize = Math.min(19, (2.6 * RADIUS) / members.length);

  return (
    <svg
      className="ring-picture"
      viewBox="-300 -140 600 280"
      role="img"
      aria-label={`A ring of ${counted(members.length, 'member')}, ${online.length} online`}
    >
      <circle className="orbit" r={RADIUS} />
      <text className="total" y={2}>
        {formatSize(online.reduce((sum, { donatedBytes }) => sum + donatedBytes, 0))}
      </text>
      <text className="caption" y={22}>
        donated and online
      </text>
      {ordered.map((member, place) => (
        <MemberDisc
          key={member.peerId}
          member={member}
          angle={(2 * Math.PI * place) / members.length}
          size={maxSize * Math.max(0.4, Math.sqrt(member.donatedBytes / largest))}
          isNamed={member.self || members.length <= MAX_NAMED_MEMBERS}
        />
      ))}
    </svg>
  );
}

function MemberDisc({
  member,
  angle,
  size,
  isNamed,
}: {
  member: Member;
  angle: number;
  size: number;
  isNamed: boolean;
}) {
  const [x, y] = [Math.sin(angle), -Math.cos(angle)];
  const used = member.donatedBytes > 0 ? Math.min(1, member.usedBytes / member.donatedBytes) : 0;
  const letters = [...member.name];
  const name = letters.length > MAX_NAME_LENGTH ? `${letters.slice(0, MAX_NAME_LENGTH - 1).join('')}…` : member.name;
  const side = x > 0 ? 'start' : 'end';
  const state = member.online ? 'online' : 'offline';
  return (
    <g className={`member ${member.self ? 'self' : state}`} transform={`translate(${x * RADIUS} ${y * RADIUS})`}>
      <title>{member.name}</title>
      <circle className="disc" r={size} />
      <circle className="used" r={size} pathLength={1} strokeDasharray={`${used} 1`} transform="rotate(-90)" />
      {isNamed && (
        <text x={x * (size + 10)} y={y * (size + 13) + 4} textAnchor={Math.abs(x) < 0.1 ? 'middle' : side}>
          {name}
        </text>
      )}
    </g>
  );
}
