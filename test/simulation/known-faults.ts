/** Promises that Larder breaks today, each with the seed of a lab of six that shows it. docs/simulation.md tells them. */
export const KNOWN_FAULTS = [
  { kind: 'unreadable', seed: 23, fault: 'data that is listed and cannot be read after a power cut' },
  { kind: 'pin-lost', seed: 28, fault: 'a removal that beats a pin' },
  { kind: 'name-changed', seed: 22, fault: 'a name that changes its meaning' },
  { kind: 'not-fetched', seed: 35, fault: 'a public URL that is not fetched again when its donors are off' },
];
