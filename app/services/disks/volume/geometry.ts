import { KiB } from '../../../base/sizes.ts';
import { fragmentBytesOf } from '../coding/coder.ts';
import type { Row } from '../coding/soliton.ts';
import { recordBytesOf } from '../protocol.ts';
import type { Segment, Share } from '../table/sector-table.ts';

/** Larger sectors cost less for each byte of a stream, and more for each small request. */
export const SECTOR_BYTES = 64 * KiB;
/** With these two, the largest share fits one message. */
const SEGMENT_BYTES = 3840 * KiB;
export const ROWS_PER_SHARE = 16;

/** The part of a byte range that lies in one sector. */
export interface Part {
  sector: number;
  start: number;
  end: number;
}

export class Geometry {
  readonly sectorBytes: number;
  readonly fragmentBytes: number;
  readonly segmentSectors: number;

  constructor(sectorBytes: number) {
    this.sectorBytes = sectorBytes;
    this.fragmentBytes = fragmentBytesOf(sectorBytes);
    this.segmentSectors = SEGMENT_BYTES / sectorBytes;
  }

  recordBytes(rows: readonly Row[]): number {
    return recordBytesOf(rows.length, this.fragmentBytes);
  }

  shareBytes(segment: Segment, share: Share): number {
    return segment.sectors.length * this.recordBytes(share.rows);
  }

  sectorsIn(bytes: number): number {
    return Math.ceil(bytes / this.sectorBytes);
  }
}

/** How many donors share a segment. One more than a majority needs makes two losses cost 1.5 times the data. */
export const widthFor = (tolerance: number) => (tolerance === 0 ? 1 : 2 * tolerance + 2);
