/** What the parts of the health watch have in common. */
import { createHash } from "node:crypto";
import { pushTo } from "../../base/lists.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { Definition, Some } from "../../query/plan/definition.js";
import type { Baseline, Symptom } from "../status/symptoms.js";
import { Streak } from "./streak.js";

export interface Watcher {
  /** It is called about once a second. `isCurrent` is whether the job has read all that Kafka held a moment ago. */
  look(nowMs: number, isCurrent: boolean): Symptom[];
}

/** Short, since every heartbeat carries many. */
export function digestOf(...parts: readonly unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("base64url").slice(0, 11);
}

/** The queries that agree in what `partsOf` gives, by a digest of that. */
export function groupsOf(
  queries: readonly QueryEngine[],
  partsOf: (definition: Definition) => readonly unknown[],
): [digest: string, queries: Some<QueryEngine>][] {
  const groups = new Map<string, [QueryEngine, ...QueryEngine[]]>();
  for (const query of queries) {
    const digest = digestOf(...partsOf(query.query.definition));
    pushTo(groups, digest, query);
  }
  return [...groups];
}

/** Queries that agree in these keep the same events. */
export function filterOf({ from, where, unnest }: Definition): readonly unknown[] {
  return [from, where, unnest];
}

/** Hands out what the last task had learnt, and collects what this one has. */
export class BaselineStore {
  /** Whether the job runs as it did, so that what was wrong still is. */
  readonly isSameJob: boolean;
  readonly #stored: Readonly<Record<string, Baseline>>;
  readonly #kept = new Map<string, { readonly baseline: Baseline }>();

  constructor(stored: Readonly<Record<string, Baseline>>, isSameJob: boolean) {
    this.#stored = stored;
    this.isSameJob = isSameJob;
  }

  get all(): Record<string, Baseline> {
    return Object.fromEntries(Array.from(this.#kept, ([key, { baseline }]) => [key, baseline]));
  }

  keep<Kept extends { readonly baseline: Baseline }>(key: string, make: (stored?: Baseline) => Kept): Kept {
    const kept = make(this.#stored[key]);
    this.#kept.set(key, kept);
    return kept;
  }

  streak(key: string): Streak {
    return this.keep(key, (stored) => new Streak(stored, this.isSameJob));
  }
}
