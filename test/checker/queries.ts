// Each query is judged as a job by itself. Beside that, they share their dead letters and the job's ledger.
import type { Point } from "../support/points.js";
import type { JobLetter, JobRun, Stage } from "./job-run.js";
import { idOf, MEASUREMENT, nameOf, reads } from "./job.js";
import { type Allowed, checkLedger, type Outcome, outcomeOf, OUTCOMES } from "./ledger.js";
import { hadRead, type Life, livesOf, type Reach, reachesOf, untilEnd } from "./lives.js";
import { judgeRun, type Verdict } from "./one-query.js";
import { append, type Judged } from "./oracle.js";
import { type Former, takeOvers } from "./takeover.js";

type JudgedLife = Life & Verdict & Pick<Reach, "mayLeaveOut"> & { readonly left?: Omit<Former, "end"> };

/** A removed query leaves no ledger, so it may be right for a start that it did not have. Then the next ones are tried. */
const STARTS_TRIED = 4;

/** The promises that the run broke, one to a line. */
export function checkJob(run: JobRun): string[] {
  const violations = violationsOf(run, 0);
  const mayBeOtherStart = violations.length > 0 && violations.every((it) => it.startsWith("the job's"));
  for (let skipped = 1; mayBeOtherStart && skipped < STARTS_TRIED; skipped++)
    if (violationsOf(run, skipped).length === 0) return [];
  return violations;
}

function violationsOf(run: JobRun, skippedStarts: number): string[] {
  const all = livesOf(run.stages);
  const lives: JudgedLife[] = [];
  for (const life of all) {
    const [former, next] = [
      lives.find(({ name }) => name === life.name),
      all.findLast(({ name }) => name === life.name),
    ];
    lives.push(judgeLife(run, life, former?.last === life.first - 1 ? former : undefined, next!, skippedStarts));
  }
  const isAlone = lives.length === 1;
  return [
    ...lives.flatMap(({ name, violations }) => violations.map((it) => (isAlone ? it : `${name}: ${it}`))),
    ...checkStrays(run, lives),
    ...checkSharing(run, lives),
    ...checkJobLedger(run, lives).map((it) => `the job's ${it}`),
  ];
}

/** What names no query is of the one with which the job began. */
function namesIn({ stages }: JobRun, { queries }: Pick<JobLetter, "queries">): readonly string[] {
  const { jobs } = stages[0]!;
  return queries ?? (jobs.length === 1 ? jobs.map(nameOf) : []);
}

function writes({ rebuilt }: JobRun, { job }: Life, measurement: string): boolean {
  return measurement === (job.measurement ?? MEASUREMENT) || measurement === rebuilt?.measurement;
}

const measurementOf = (line: string) => line.slice(0, line.search(/[, ]/));

/** `former` had its name until it began. `last` is the last to have that name. */
function judgeLife(
  run: JobRun,
  life: Life,
  former: JudgedLife | undefined,
  last: Life,
  skippedStarts: number,
): JudgedLife {
  const { name, job, changes } = life;
  const { refuses, passesByWatermarks, lettersMayRepeat, rebuilt, hasRepaired } = run;
  const { sentLines = [], stored = [] } = run.outputs.get(job.destination) ?? {};
  const isOwnLine = (line: string) => line.includes(",life=second") === (job.isSecond === true);
  const isOwnPoint = ({ tags }: Point) => "life" in tags === (job.isSecond === true);
  const isOwnLetter = ({ reason, value, timeMs = Infinity }: JobLetter) =>
    reason === "sink"
      ? isOwnLine(String(value))
      : !last.job.isSecond || timeMs >= run.stages[last.first]!.deployedAtMs! === (life === last);
  // An audit knows nothing of a query that was removed.
  const isAudited = life === last || life.last === last.first - 1;
  const seen = {
    ...{ refuses, passesByWatermarks, lettersMayRepeat, rebuilt, hasRepaired, changes },
    sentLines: sentLines.filter((line) => writes(run, life, measurementOf(line)) && isOwnLine(line)),
    stored: stored.filter((point) => writes(run, life, point.measurement) && isOwnPoint(point)),
    recomputed: isAudited ? run.recomputed?.get(name)?.filter(isOwnPoint) : undefined,
    deadLetters: run.deadLetters
      .filter((letter) => namesIn(run, letter).includes(name) && isOwnLetter(letter))
      .map((it) => ({
        ...it,
        countedFromMs: it.queries ? (it.countedFromByQuery?.[it.queries.indexOf(name)] ?? undefined) : it.countedFromMs,
      })),
    replayed: run.replayed.filter((event) => namesIn(run, event).includes(name)),
    reachedMs: run.reachedMs?.get(name),
    ledger: life === last ? run.ledgers?.get(name) : undefined,
  };
  let best: JudgedLife | undefined;
  const reaches = former?.left ? takeOvers(job, { ...former.left, end: former.end! }) : reachesOf(run, life);
  for (const reach of reaches.slice(former?.left ? 0 : Math.min(skippedStarts, reaches.length - 1))) {
    const ended = untilEnd(reach, life);
    const verdict = judgeRun({ ...seen, ...ended });
    if (verdict.violations.length < (best?.violations.length ?? Infinity))
      best = { ...life, ...ended, ...verdict, left: { reach, verdict, letters: seen.deadLetters } };
    if (verdict.violations.length === 0) break;
  }
  return best ?? { ...life, violations: ["it never asked where to start"], events: new Map(), points: 0, refused: 0 };
}

/** Finds what was shown to no query. */
function checkStrays(run: JobRun, lives: readonly Life[]): string[] {
  const faults: string[] = [];
  for (const [destination, { sentLines }] of run.outputs) {
    const own = lives.filter(({ job }) => job.destination === destination);
    for (const line of sentLines.filter((it) => !own.some((life) => writes(run, life, measurementOf(it)))))
      faults.push(`no query writes this to ${destination ?? "the default destination"}: ${line}`);
  }
  for (const letter of run.deadLetters) {
    const { id, reason, queries, destination } = letter;
    const names = namesIn(run, letter);
    const named = lives.filter(({ name }) => names.includes(name));
    if (
      named.length === 0 ||
      !names.every((name) => named.some((it) => it.name === name)) ||
      (queries && lives.length === 1)
    )
      faults.push(`dead letter ${id} (${reason}) names ${JSON.stringify(queries)}`);
    else if (reason === "sink" && (names.length > 1 || named[0]!.job.destination !== destination))
      faults.push(`dead letter ${id} is of ${names.join()}, and has the destination ${destination}`);
  }
  return faults;
}

/** Queries that meet an event at one time share a letter for each reason. */
function checkSharing(run: JobRun, lives: readonly Life[]): string[] {
  // Each query goes on by itself once its look-up is answered.
  if (lives.some(({ job }) => job.planOf)) return [];
  const outOfStep = lives.filter(({ first, changes }) => first > 0 || changes.length > 0).map(({ name }) => name);
  const groups = new Map<string, string[]>();
  for (const letter of run.deadLetters) {
    const names = namesIn(run, letter).filter((name) => !outOfStep.includes(name));
    if (names.length > 0)
      append(groups, `${letter.id} (${letter.reason}) ${String(letter.value)}`, names.sort().join());
  }
  return [...groups].flatMap(([key, all]) =>
    new Set(all).size > 1 ? `${key} has a letter for each of ${all.join(" and ")}` : [],
  );
}

function checkJobLedger(run: JobRun, lives: readonly JudgedLife[]): string[] {
  if (run.ledger === undefined) return [];
  const events = new Map(lives.flatMap((life) => [...life.events]));
  const allowed = [...events.values()].map((it) => allowedFor(run, lives, it));
  const points = lives.reduce((sum, life) => sum + life.points, 0);
  const refused = new Set(run.deadLetters.filter(({ reason }) => reason === "sink").map(({ id }) => id)).size;
  return checkLedger(
    run.ledger,
    allowed,
    run.replayed.length > 0 || run.hasRepaired || lives.some(({ job }) => job.latenessMs)
      ? {}
      : { points, written: points - refused, refused },
  );
}

/** The queries that the job had when it first read an event decide how it counts. */
function allowedFor(run: JobRun, lives: readonly JudgedLife[], { id, event }: Judged): Allowed {
  const at = run.stages.findIndex(({ jobs, end }) =>
    jobs.some((job) => reads(job, event.topic) && (end === undefined || hadRead(end.get(nameOf(job))!, event))),
  );
  const readers = lives.filter((life) => life.first <= at && at <= life.last && life.events.has(id));
  const replayedFor = run.replayed.filter((it) => idOf(it) === id);
  const choices = readers.map((life): Allowed => {
    const it = life.events.get(id)!;
    // A query that is removed may take with it an event that waits for a look-up, or a replay.
    const hasWaited = (stage: Stage) => stage.end?.get(life.name)?.waiting.includes(id) === true;
    const mayStillWait = life.mayLeaveOut?.(it) && run.stages.slice(life.first, life.last + 1).some(hasWaited);
    const isCutShort =
      life.end && (mayStillWait || replayedFor.some((replay) => namesIn(run, replay).includes(life.name)));
    if (isCutShort) return [...OUTCOMES, undefined];
    // One that ends in mid-rebuild has judged before what it had yet to read again, while more windows were open.
    const wasToReread = life.end && hadRead(life.end, event) && life.mayLeaveOut?.(it);
    if (wasToReread && outcomeOf(it) === "late") return ["late", "aggregated", ...(life.first > 0 ? [undefined] : [])];
    return life.first > 0 && life.mayLeaveOut?.(it) ? [outcomeOf(it), undefined] : [outcomeOf(it)];
  });
  return choices.reduce((some, more) => [...new Set(some.flatMap((a) => more.map((b) => firstOf(a, b))))], [undefined]);
}

function firstOf(a: Outcome | undefined, b: Outcome | undefined): Outcome | undefined {
  return OUTCOMES.find((outcome) => outcome === a || outcome === b);
}
