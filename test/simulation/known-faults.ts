/** Promises that Larder breaks today, each with the seed of a lab of six that shows it. docs/simulation.md tells them. */
export const KNOWN_FAULTS = [
  { kind: 'pin-lost', seed: 185, fault: 'a removal that beats a pin' },
  { kind: 'name-changed', seed: 122, fault: 'a name that changes its meaning' },
  { kind: 'unreadable', seed: 22, fault: 'data that is listed and cannot be read after a power cut' },
  { kind: 'not-fetched', seed: 67, fault: 'a public URL that is not fetched again when its donors are off' },
];
