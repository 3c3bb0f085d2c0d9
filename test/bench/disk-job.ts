// The last part of `governor` alone: how little a donor slows its owner's disk-bound job.
import { DISK_JOB, reportYielding } from './harness/yielding.ts';

await reportYielding(DISK_JOB);
