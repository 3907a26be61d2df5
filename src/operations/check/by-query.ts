/** Checks that are made for each query, and whose findings are told once. */
import { mentionQueries } from "../../runtime/dead-letters/mention.js";
import type { CheckFinding } from "./finding.js";

/** What was found for the queries of these names. */
export interface QueryFindings {
  readonly names: readonly string[];
  readonly findings: readonly CheckFinding[];
}

/** Equal findings become one, which names its queries unless it is of all `queryCount` that the job has. */
export function merged(all: readonly QueryFindings[], queryCount: number): CheckFinding[] {
  const byText = new Map<string, { readonly finding: CheckFinding; readonly queries: string[] }>();
  for (const { names, findings } of all) {
    for (const finding of findings) {
      const text = JSON.stringify(finding);
      if (byText.get(text)?.queries.push(...names) === undefined) byText.set(text, { finding, queries: [...names] });
    }
  }
  if (queryCount === 1) return [...byText.values()].map(({ finding }) => finding);
  const subjects = [...new Set([...byText.values()].map(({ finding }) => finding.check))];
  return [...byText.values()]
    .sort((a, b) => subjects.indexOf(a.finding.check) - subjects.indexOf(b.finding.check))
    .map(({ finding, queries }) => {
      const whose = queries.length < queryCount ? `In ${mentionQueries(queries)}: ` : "";
      return { ...finding, message: whose + finding.message, queries };
    });
}

/** Like `Promise.all` over a `map`, with at most `size` under way. */
export async function mapInBatches<T, U>(
  items: readonly T[],
  size: number,
  work: (item: T) => Promise<U>,
): Promise<U[]> {
  const results: U[] = [];
  for (let at = 0; at < items.length; at += size)
    results.push(...(await Promise.all(items.slice(at, at + size).map(work))));
  return results;
}
