// For stories about reads of many chunks, and what they cost the archive.
import { expect } from 'vitest';
import { MiB } from '../../app/base/sizes.ts';
import { inLab } from './scripts.ts';

export const FOLDER = '/home/user/data';
const BYTES = Buffer.alloc(65 * MiB, 'a period that is prime, so that no chunks match');

/** The last two members donate nothing. A connection to the archive gives 2 MB/s. */
export const story = (donations, script) =>
  inLab(
    async (lab, ...computers) => {
      const { archive, timeline } = lab;
      const [reader, colleague] = computers.slice(-2);
      archive.bytesPerMs = 2000;
      await timeline.sleep(5000);
      const publish = (name, mib, more) => {
        const [url, at] = [`https://archive.test/${name}`, archive.files.size];
        archive.files.set(url, { bytes: BYTES.subarray(at, at + mib * MiB), validator: '"1"', ...more });
        return url;
      };
      /** Checks the bytes, and says what the read cost. */
      const get = async (ref, computer = reader, request = {}) => {
        const [startedAt, { bytesSent, reads }, path] = [timeline.now, archive, `${FOLDER}/${lab.outputs++}`];
        archive.drawn.clear();
        const { from } = await computer.transfer({ kind: 'get', ref, path, ...request });
        expect(Buffer.compare(computer.drive.find(path).bytes, archive.files.get(ref).bytes)).toBe(0);
        return {
          from,
          ms: timeline.now - startedAt,
          mib: (archive.bytesSent - bytesSent) / MiB,
          requests: archive.reads - reads,
          fetchers: archive.drawn.size,
        };
      };
      await script({ lab, archive, timeline, donors: computers.slice(0, -2), reader, colleague, publish, get });
    },
    [...donations.map((mib) => mib * MiB), 0, 0],
  );

/** Four donors with room for a chunk each. */
export const cramped = (script) => story([2, 2, 2, 2], script);
