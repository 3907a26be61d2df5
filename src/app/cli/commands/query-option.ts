import type { QueryNames } from "../../../operations/dead-letters/query-names.js";
import { mentionQueries } from "../../../runtime/dead-letters/mention.js";
import { type Arguments, UsageError } from "./command.js";

/** The name that `--query` gives, which must be one of those in the job's checkpoint. */
export function queryOption({ query }: Arguments["options"], names: QueryNames, ifRemoved = ""): string | undefined {
  if (query === undefined) return undefined;
  const name = String(query);
  if (names.all?.includes(name) !== false) return name;
  throw new UsageError(
    `The job has no ${mentionQueries([name])}. It has the ${mentionQueries(names.all)}, as \`weir status\` shows.${ifRemoved}`,
  );
}
