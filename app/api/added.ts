/** Added files have no archive, and the agent says in words where they came from. */
export const isAdded = ({ source }: { source: string }) => source.startsWith('files that ');
