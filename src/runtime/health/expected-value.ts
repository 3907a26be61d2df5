import { editDistance } from "../../base/edit-distance.js";
import type { Path, Value } from "../../base/event.js";
import { formatSecond } from "../../base/format.js";
import type { StoredRecord } from "../../base/record.js";
import { nearestPath } from "../../formats/decoder/nearest-path.js";
import { foldName } from "../../formats/text/names.js";
import { formatPath } from "../../query/expressions/format.js";
import { CLAUSE_WORDS } from "../../query/expressions/syntax.js";
import { type PathMember, type PathUse, spellMember } from "../../query/plan/path-uses.js";
import type { Symptom } from "../status/symptoms.js";
import { REBUILD } from "../status/words.js";
import { type Expectation, type Streak, USUAL } from "./streak.js";

/** What the query provides for may stay away, unless nearly every event had it. */
const OPTIONAL: Expectation = { ...USUAL, ifNever: [], shareMin: 0.9 };
/** The events have a value under a name that is all but the same. */
const MISSPELT: Expectation = { ...USUAL, ifNever: [[3, 10_000]], lapseMs: 10_000 };

const EXAMPLES = 20;
/** Short runs of misses are too common to keep examples of. */
const EXAMPLES_FROM = 10;

const IN_SQL: Partial<Record<PathUse["part"], string>> = {
  UNNEST: "the query's UNNEST",
  WHERE: "the query's WHERE clause",
  GROUP_BY: "the query's GROUP BY",
  AGGREGATES: "the query's SELECT",
  HAVING: "the query's HAVING",
  "ORDER BY": "the query's ORDER BY",
};

/** Where a member is looked for. The event is decoded whole only when a path is in doubt. */
export interface Example {
  readonly event?: StoredRecord;
  /** By what a member is `of`. A look-up's answer stands for the event, under its name. */
  readonly values: Partial<Record<PathMember["of"], Value>>;
}

/** One value that some queries expect, and how often it has been there. */
export class ExpectedValue {
  readonly use: PathUse;
  readonly streak: Streak;
  readonly queries = new Set<string>();
  readonly names: readonly string[];
  /** Whether any event has had it in this task. The streak goes back further. */
  isMatched = false;
  /** Of the present run of misses. */
  examples: Example[] = [];
  readonly #key: string;
  #guess: { readonly member: PathMember; readonly isMisspelt: boolean } | undefined;
  #hasGuessed = false;

  constructor(key: string, use: PathUse, streak: Streak) {
    this.#key = key;
    this.use = use;
    this.names = use.members.map(spellMember);
    this.streak = streak;
  }

  /** Whether it is time to look for the path that was meant. */
  get isInDoubt(): boolean {
    const { hits, misses } = this.streak;
    return this.examples.length > 0 && (hits === 0 ? misses >= 3 : this.streak.isUnusual(USUAL.shareMin));
  }

  /** Whether some event should have had it, and none has. */
  get isUnmatched(): boolean {
    return !this.isMatched && (this.examples.length > 0 || this.#hasGuessed);
  }

  /** `isRead` is false where the filter drops the event first. Such an event shows only that the path exists. */
  hit(nowMs: number, isRead = true): void {
    if (!this.isMatched || (isRead && this.streak.misses > 0)) this.#forget();
    this.isMatched = true;
    if (isRead || this.streak.hits === 0) this.streak.hit(nowMs);
  }

  miss(nowMs: number, example: () => Example, isRead = true): void {
    const { streak } = this;
    // Dropped events are examples only until a better one comes.
    if (isRead && streak.misses === 0) this.#forget();
    if (isRead) streak.miss(nowMs);
    else if (streak.misses > 0) return;
    const isWanted = this.use.need !== "rare" && (!this.isMatched || streak.misses >= EXAMPLES_FROM);
    if (isWanted && !this.#hasGuessed && this.examples.length < EXAMPLES) this.examples.push(example());
  }

  takeExamples(): Example[] {
    this.#hasGuessed = true;
    return this.examples.splice(0);
  }

  /** `used` are the names of all that the job reads. One of those is seldom the path that was meant. */
  guess(examples: readonly Example["values"][], used: ReadonlySet<string>): void {
    if (!this.#hasGuessed) return;
    for (const { of, path } of this.use.members) {
      const values = examples.map((it) => it[of] ?? null);
      const nearest = nearestPath(path, values);
      if (nearest === undefined) continue;
      const [member, isAlike] = [{ of, path: nearest }, isMisspelling(path, nearest)];
      const isUsed = used.has(spellMember(member));
      if (isUsed && (!isAlike || this.streak.hits > 0)) continue;
      this.#guess = { member, isMisspelt: isAlike && !isUsed };
      return;
    }
  }

  /** Names the path that was probably meant. Only a command's output may quote events, and no job's log. */
  suggestion(mayQuote: boolean): string | undefined {
    if (this.#guess === undefined) return undefined;
    const { member } = this.#guess;
    // The last step is like the job's own. One on the way there may be a map's key, such as an address or a number.
    const isPlain = member.path.slice(0, -1).every((step) => typeof step === "number" || /^[\p{L}_$]+\d?$/u.test(step));
    // In brackets, a member such as `from` does for SQL too.
    const inBrackets = (word: string): string => (CLAUSE_WORDS.has(word.toLowerCase()) ? `['${word}']` : word);
    if (isPlain || mayQuote) return `Did you mean ${spellMember(member).replace(/^\w+(?=$|[.[])/, inBrackets)}?`;
    return `Did you mean a path that ends in ${formatPath(member.path.slice(-1))}? \`weir check\` names it.`;
  }

  /** In a backlog a value may be missing because it is newer than the events. */
  look(nowMs: number, isCurrent: boolean, isSql: boolean): Symptom[] {
    const { streak, use, names } = this;
    if (this.#guess?.isMisspelt === true && use.need !== "rare") streak.judge(MISSPELT, nowMs);
    else if (isCurrent && use.need !== "rare") streak.judge(use.need === "expected" ? USUAL : OPTIONAL, nowMs);
    if (!streak.hasLapsed) return [];
    const { hits, sinceMs } = streak;
    const summary = `No event${hits > 0 ? ` since ${formatSecond(sinceMs)}` : ""} has a value at ${names.join(" or ")}`;
    const where = (isSql ? IN_SQL[use.part] : undefined) ?? use.part;
    const remedy = [
      this.suggestion(false),
      `${hits > 0 ? "Mend the producer, or correct" : "Correct"} ${where}${use.part === "ENRICH_URL" ? "" : ` ${REBUILD}`}.`,
      (use.part === "GROUP_BY" || use.part === "AGGREGATES") &&
        `If it may stay away, write coalesce(${names.join(", ")}, null).`,
    ];
    const words = { summary, remedy: remedy.filter(Boolean).join(" ") };
    return [{ cause: "path_missing", key: this.#key, sinceMs, ...words, queries: [...this.queries] }];
  }

  #forget(): void {
    [this.examples, this.#guess, this.#hasGuessed] = [[], undefined, false];
  }
}

/** Stricter than a guess: `error.code` is no misspelling of `http.code`, nor `temp2` of `temp1`. */
function isMisspelling(wanted: Path, found: Path): boolean {
  const [a, b] = [wanted, found].map((path) => foldName(path.join(""))) as [string, string];
  return a === b || (a.replace(/\d/g, "") !== b.replace(/\d/g, "") && editDistance(a, b) <= (a.length < 8 ? 1 : 2));
}
