import type { Reason } from "../../base/event.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { pathUsesOf, spellMember } from "../../query/plan/path-uses.js";
import { RECENT_MS, type RecentCounts, type RecentResults } from "../status/symptoms.js";

const MARK_MS = 10_000;
/** However sparse the input, so many stay recent. Filtered events are not among them. */
const JUDGED_MIN = 10;

type Counts = RecentCounts["counts"];

type Points = PointLedger & { readonly fieldless: number };

interface Mark {
  readonly atMs: number;
  readonly totals: Counts;
}

function difference(a: Counts, b: Counts): Counts {
  const names = Object.keys({ ...a, ...b }) as (keyof Counts)[];
  return Object.fromEntries(names.map((it) => [it, (a[it] ?? 0) - (b[it] ?? 0)] as const).filter(([, n]) => n !== 0));
}

function judgedIn(counts: Counts): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0) - (counts.filtered ?? 0);
}

/** The latest part of some running totals. */
class Tail {
  recent: RecentCounts;
  /** The counts are those since the first. There are at most `JUDGED_MIN` more than a minute has. */
  #marks: [Mark, ...Mark[]];
  #last: { readonly totals: Counts; readonly bad: number };

  constructor(totals: Counts, bad: number, stored: RecentCounts = { atMs: 0, counts: {} }) {
    this.recent = stored;
    const before = difference(totals, stored.counts);
    this.#marks = [
      { atMs: stored.atMs, totals: before },
      { atMs: stored.atMs, totals },
    ];
    this.#last = { totals, bad };
  }

  /** `bad` is the ledger's count of dead letters. A replay lowers it, and then the past says nothing any more. */
  update(totals: Counts, bad: number, nowMs: number): void {
    if (bad < this.#last.bad) this.#marks = [{ atMs: nowMs, totals }];
    const marks = this.#marks;
    const judgedSince = (mark: Pick<Mark, "totals">): number => judgedIn(totals) - judgedIn(mark.totals);
    const newest = marks.at(-1) as Mark;
    if (nowMs - newest.atMs >= MARK_MS && judgedSince(newest) > 0) marks.push({ atMs: nowMs, totals });
    while (marks[1] && nowMs - marks[1].atMs >= RECENT_MS && judgedSince(marks[1]) >= JUDGED_MIN) marks.shift();
    const atMs = judgedSince(this.#last) > 0 ? nowMs : this.recent.atMs;
    this.recent = { atMs, counts: difference(totals, marks[0].totals) };
    this.#last = { totals, bad };
  }
}

/** What has become of one query's latest events and points. */
export class RecentWatch {
  readonly #query: QueryEngine;
  readonly #points: () => Points;
  readonly #tails: Readonly<Record<"events" | "points", Tail>>;
  readonly #paths: Partial<Record<Reason, string>>;
  /** What may be named. An expression may hold a literal, and the page shows SQL only with the token. */
  readonly #members: ReadonlySet<string | undefined>;
  #neededGraceMs: number | undefined;

  constructor(query: QueryEngine, points: () => Points, stored: RecentResults | undefined) {
    this.#query = query;
    this.#points = points;
    this.#tails = {
      events: new Tail(...this.#eventTotals(), stored?.events),
      points: new Tail(...this.#pointTotals(), stored?.points),
    };
    this.#members = new Set(pathUsesOf(query.query.definition).flatMap(({ members }) => members.map(spellMember)));
    this.#paths = { ...stored?.paths };
    this.#neededGraceMs = stored?.neededGraceMs;
  }

  get results(): RecentResults {
    const [events, points] = [this.#tails.events.recent, this.#tails.points.recent];
    const paths = Object.keys(this.#paths).length > 0 ? { ...this.#paths } : undefined;
    return { events, points, paths, neededGraceMs: events.counts.late ? this.#neededGraceMs : undefined };
  }

  hear({ reason, path, queries }: DeadLetter): void {
    if (queries?.includes(this.#query.name) === false) return;
    this.#paths[reason] = this.#members.has(path) ? path : undefined;
  }

  update(nowMs: number, lateness: { readonly neededGraceMs: number | undefined } | undefined): void {
    this.#tails.events.update(...this.#eventTotals(), nowMs);
    this.#tails.points.update(...this.#pointTotals(), nowMs);
    if (lateness !== undefined) this.#neededGraceMs = lateness.neededGraceMs;
  }

  #eventTotals(): [Counts, bad: number] {
    const { ledger, letterCounts } = this.#query.outcomes;
    const { aggregated, partial, filtered, late, rejected } = ledger;
    // With LATE_EVENTS=drop there is no letter.
    return [{ ...letterCounts, good: aggregated + partial, filtered, late }, late + rejected];
  }

  #pointTotals(): [Counts, bad: number] {
    const { written, refused, fieldless } = this.#points();
    // An optional field may leave most points empty, and InfluxDB never sees those.
    return [{ good: written, sink: refused - fieldless }, refused];
  }
}
