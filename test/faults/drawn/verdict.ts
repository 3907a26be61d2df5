// Ends a drawn job as the simulator ends one that has no idle time-out, and shows the checker what it has left.
import assert from "node:assert/strict";
import { withDuplicatesMarked } from "../../checker/duplicates.js";
import { checkJob, checkRun, type JobLetter, jobsOf, MEASUREMENT, nameOf } from "../../checker/index.js";
import type { Output } from "../../checker/job-run.js";
import { checkRows, ROWS, rowsNameOf } from "../../checker/pass-through.js";
import { parseLine, type Point, diffPoints } from "../../support/index.js";
import { type Lane, stampOf } from "../lane.js";
import { type Evidence, idleRuleOf, lettersOf } from "../verdict.js";
import { destinationsOf, type DrawnJob, statementsOf } from "./job.js";

const measurementOf = (line: string) => line.split(/[, ]/, 1)[0];

/** Each query must get on by itself. A drain then closes the windows that are left. */
async function finish(lane: Lane): Promise<void> {
  const fromMs = lane.traffic.nowMs();
  const hasPassed = ({ hasNoWindow, closedThroughMs }: any) => hasNoWindow || closedThroughMs >= fromMs;
  await lane.recover();
  await lane.waitFor("progress in every query", async () => (await lane.status()).queries.every(hasPassed), 2000);
  await lane.traffic.pause();
  await lane.stopAll();
  const replica = lane.replicas[0]!;
  replica.start({}, ["--drain", "--close-windows"]);
  replica.mayEnd = true;
  assert.equal((await lane.within("the drain", replica.process.exit)).code, 0, "The drain failed.");
}

/** In a batch with points of a query with no window, a window's point is sent in nanoseconds too. */
function asMade(line: string): string {
  return measurementOf(line) === ROWS ? line : line.replace(/(?<= \d{13})0{6}$/, "");
}

/** It reads the whole database, which must be the lane's own. */
async function outputIn({ influx, options: { database } }: Lane, destination: string | undefined): Promise<Output> {
  const policyOf = (path: string) => new URLSearchParams(path.split("?")[1]).get("rp") || undefined;
  const [listed] = await database.query("SHOW MEASUREMENTS");
  const stored = await Promise.all((listed?.values ?? []).map(([name]) => database.points(String(name), destination)));
  const writes = influx.recorder.writes.filter(({ path }) => policyOf(path) === destination);
  return { sentLines: writes.flatMap(({ lines }) => lines.map(asMade)), stored: stored.flat() };
}

export async function drawnEvidenceOf(lane: Lane, job: DrawnJob): Promise<Evidence> {
  await finish(lane);
  const outputs = new Map<string | undefined, Output>();
  for (const name of [undefined, ...destinationsOf(job)]) outputs.set(name, await outputIn(lane, name));
  const [logged, deadLetters, status] = await Promise.all([lane.traffic.events(), lettersOf(lane), lane.status()]);
  const events = job.deduplicate ? withDuplicatesMarked(job.base, job.deduplicate, logged) : logged;
  const all = [...outputs.values()];
  const left = { events, outputs, deadLetters, status };
  return {
    run: { ...left, sentLines: all.flatMap((it) => it.sentLines), stored: all.flatMap((it) => it.stored) },
    check: () => (job.rows ? checkEachAlone : checkTogether)(lane, job, left),
  };
}

interface Left extends Pick<Evidence["run"], "events"> {
  readonly outputs: ReadonlyMap<string | undefined, Output>;
  readonly deadLetters: readonly JobLetter[];
  /** What `weir status --json` prints. */
  readonly status: any;
}

function checkTogether(lane: Lane, job: DrawnJob, { events, outputs, deadLetters, status }: Left): string[] {
  const start = { events, idleMayClose: idleRuleOf(lane), wholeFromMs: -Infinity };
  const byName = <T>(of: (query: any) => T) => new Map<string, T>(status.queries.map((it: any) => [it.name, of(it)]));
  return checkJob({
    ...{ outputs, deadLetters, replayed: [], stages: [{ jobs: jobsOf(statementsOf(job)) }] },
    startsOf: () => [start],
    earliestOf: () => start,
    passesByWatermarks: false,
    lettersMayRepeat: lane.disk !== undefined,
    ledger: status.ledger,
    ledgers: byName(({ ledger }) => ledger),
    reachedMs: byName(({ closedThroughMs, finalThroughMs = closedThroughMs }) => finalThroughMs ?? -Infinity),
  });
}

/** The oracle of a whole job knows only queries with windows. */
function checkEachAlone(lane: Lane, job: DrawnJob, { events, outputs, deadLetters, status }: Left): string[] {
  const seenOf = (name: string, destination: string | undefined, measurement: string) => {
    const { sentLines, stored } = outputs.get(destination)!;
    return {
      ...{ events, idleMayClose: idleRuleOf(lane), lettersMayRepeat: lane.disk !== undefined },
      sentLines: sentLines.filter((line) => measurementOf(line) === measurement),
      stored: stored.filter((point) => point.measurement === measurement),
      deadLetters: deadLetters
        .filter(({ queries }) => queries?.includes(name) ?? status.queries.length === 1)
        .map((it) => ({ ...it, countedFromMs: it.countedFromByQuery?.[it.queries!.indexOf(name)] ?? undefined })),
      ledger: status.queries.find((it: any) => it.name === name).ledger,
    };
  };
  const rows = seenOf(rowsNameOf(job.rows!), job.rows!.destination, ROWS);
  // No two of its points share a series and a time, so InfluxDB must hold just what was sent.
  const storedLines = [...new Set(rows.sentLines)];
  const sent = storedLines.map((line): Point => ({ ...parseLine(line), timeMs: stampOf(line) }));
  const faults = checkRows({
    ...{ ...rows, storedLines, query: job.rows! },
    ...{ planOf: undefined, recomputedLines: undefined, replayed: [] },
  });
  return [
    ...(faults.length > 0 ? faults : diffPoints(rows.stored, sent).map((it) => `${ROWS}: stored: ${it}`)),
    ...jobsOf(statementsOf(job)).flatMap((it) =>
      checkRun({ ...seenOf(nameOf(it), it.destination, it.measurement ?? MEASUREMENT), job: it }).map(
        (fault) => `${nameOf(it)}: ${fault}`,
      ),
    ),
  ];
}
