/** What can be wrong beside a job that is itself up to date, by the key of its alert. The worst comes first. */
export const CHORES = {
  audit: "the last audit found wrong points",
  "audit-failed": "the last audit could not run",
  "audit-blind": "the last audit could not check every window",
  savepoint: "the last savepoint failed",
  archive: "dead letters are not being archived",
  trim: "Kafka refuses to trim its topics",
} as const;

export type Chore = keyof typeof CHORES;
