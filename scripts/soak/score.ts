import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Evidence } from "../../test/faults/verdict.js";
import { KINDS, kindsOf } from "./kinds.js";
import type { LanePlan } from "./plan.js";
import { percentile, printTable } from "./script.js";

interface ExactJob {
  readonly isSharded: boolean;
  readonly kinds: readonly string[];
  readonly faults: number;
  readonly counts: Record<"events" | "lines sent" | "points" | "dead letters", number>;
}

/** What the soak has come to so far. */
export class Score {
  seeds = 0;
  readonly failures: string[] = [];
  /** For each kind of fault, the time from each strike until the job had got on again. */
  readonly #durationsMs = new Map<string, number[]>();
  readonly #exact: ExactJob[] = [];

  constructor(readonly evidenceFolder: string) {}

  get faults(): number {
    return [...this.#durationsMs.values()].flat().length;
  }

  async time(fault: string, strike: () => Promise<unknown>): Promise<void> {
    const startMs = Date.now();
    await strike();
    this.#durationsMs.set(fault, [...(this.#durationsMs.get(fault) ?? []), Date.now() - startMs]);
  }

  pass({ job, shards }: LanePlan, { events, sentLines, stored, deadLetters }: Evidence["run"], faults: number): void {
    this.#exact.push({
      isSharded: shards > 1,
      kinds: kindsOf(job, (name) => stored.some(({ measurement }) => measurement === name)),
      faults,
      counts: {
        events: events.length,
        "lines sent": sentLines.length,
        points: stored.length,
        "dead letters": deadLetters.length,
      },
    });
  }

  fail(name: string, why: string, files: Record<string, string> = {}): void {
    const folder = join(this.evidenceFolder, `${this.failures.length + 1}-${name}`);
    this.failures.push(`${folder}: ${why.split("\n", 1)[0]!.slice(0, 200)}`);
    mkdirSync(folder, { recursive: true });
    for (const [file, text] of Object.entries({ "failure.txt": why, ...files }))
      writeFileSync(join(folder, file), text);
    console.log(`FAILED ${name}: ${why.split("\n").slice(0, 5).join("\n  ")}\n  The evidence is in ${folder}`);
  }

  printFaults(): void {
    const seconds = (values: number[], share: number): string => (percentile(values, share) / 1000).toFixed(1);
    const rows = [...this.#durationsMs].map(([name, all]) => [name, all.length, seconds(all, 0.5), seconds(all, 1)]);
    if (rows.length > 0) printTable([["fault", "times", "median s", "longest s"], ...rows.sort()]);
  }

  printJobs(): void {
    const all = this.#exact;
    if (all.length === 0) return;
    const sumOf = (jobs: ExactJob[], of: (job: ExactJob) => number): number =>
      jobs.reduce((sum, it) => sum + of(it), 0);
    const sharded = (jobs: ExactJob[]): number => jobs.filter(({ isSharded }) => isSharded).length;
    const rows = KINDS.map((kind) => {
      const jobs = all.filter(({ kinds }) => kinds.includes(kind));
      return [kind, jobs.length - sharded(jobs), sharded(jobs), sumOf(jobs, ({ faults }) => faults)];
    });
    console.log();
    printTable([["kind of query", "exact jobs without shards", "with shards", "faults met"], ...rows]);
    const missed = KINDS.filter((kind) => !all.some(({ kinds }) => kinds.includes(kind)));
    console.log(missed.length === 0 ? "Every kind was run." : `No exact job had: ${missed.join(", ")}.`);
    const names = Object.keys(all[0]!.counts) as (keyof ExactJob["counts"])[];
    const totals = names.map((name) => `${sumOf(all, ({ counts }) => counts[name])} ${name}`);
    console.log(`\nExact: ${all.length} jobs (${sharded(all)} with shards), ${totals.join(", ")}.`);
  }
}
