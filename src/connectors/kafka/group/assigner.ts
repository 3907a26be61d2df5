/** What a member says that it holds when it joins a round of the election. */
export interface Claim {
  readonly memberId: string;
  readonly tasks: readonly number[];
  /** The round in which it was given them. */
  readonly generation: number;
  /** The group has dropped it since. Generations alone cannot tell, as they start again once a group was empty. */
  readonly expelled: boolean;
}

function strongestFirst(a: Claim, b: Claim): number {
  return Number(a.expelled) - Number(b.expelled) || b.generation - a.generation || (a.memberId < b.memberId ? -1 : 1);
}

/** Spreads tasks evenly over the members, and takes as few as it can from their owners. */
export function assignTasks(taskCount: number, claims: readonly Claim[]): Map<string, number[]> {
  const free = new Set(Array.from({ length: taskCount }, (_, task) => task));
  const members = claims
    .toSorted(strongestFirst)
    .map(({ memberId, tasks }) => ({ memberId, tasks: tasks.filter((task) => free.delete(task)) }))
    .sort((a, b) => b.tasks.length - a.tasks.length);

  // Where the tasks do not divide evenly, those who hold most get the larger shares.
  const shareOf = (rank: number): number =>
    Math.floor(taskCount / members.length) + Number(rank < taskCount % members.length);
  const spare = [...free, ...members.flatMap(({ tasks }, rank) => tasks.splice(shareOf(rank)))];
  members.forEach(({ tasks }, rank) => tasks.push(...spare.splice(0, shareOf(rank) - tasks.length)));
  return new Map(members.map(({ memberId, tasks }) => [memberId, tasks.sort((a, b) => a - b)]));
}
