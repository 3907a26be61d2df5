import { parseLine } from "../support/line-protocol.js";
import { diffPoints, type Point, pointKey } from "../support/points.js";
import { append, type Judged, pointsOf } from "./oracle.js";
import type { Run } from "./run.js";

/** All that is known of one window. */
interface Window {
  readonly startMs: number;
  readonly counted: Judged[];
  readonly replayed: Judged[];
  readonly sent: Point[];
  readonly stored: Point[];
  readonly refused: Point[];
}

/** A point that is sent again must be the same byte for byte, and not only in its values. */
export function checkSpellings(sentLines: readonly string[]): string[] {
  const spellings = new Map<string, string[]>();
  for (const line of new Set(sentLines)) {
    const point = parseLine(line);
    append(spellings, `${textOf(point)} ${point.timeMs}`, line);
  }
  return [...spellings.values()].flatMap((lines) =>
    lines.length > 1 ? `one point was sent as ${lines.join(" and as ")}` : [],
  );
}

/** Checks what was sent and what is stored. It gives back how many points the job had to make. */
export function checkWindows(run: Run, events: Judged[], replayed: Judged[], violations: string[]): number {
  const windows = new Map<number, Window>();
  const at = (startMs: number) => {
    if (!windows.has(startMs)) {
      windows.set(startMs, { startMs, counted: [], replayed: [], sent: [], stored: [], refused: [] });
    }
    return windows.get(startMs)!;
  };
  const closed = ({ starts }: Judged) => starts.filter((ms) => ms + run.job.sizeMs <= (run.closedMs ?? Infinity));
  for (const it of events.filter(({ fate }) => fate === "counted"))
    for (const startMs of closed(it)) at(startMs).counted.push(it);
  for (const it of replayed) for (const startMs of closed(it)) at(startMs).replayed.push(it);
  for (const point of [...new Set(run.sentLines)].map(parseLine)) at(point.timeMs).sent.push(point);
  for (const point of run.stored) at(point.timeMs).stored.push(point);
  const refusedLines = run.deadLetters.filter(({ reason }) => reason === "sink").map(({ value }) => String(value));
  for (const line of refusedLines)
    if (!run.refuses?.(line)) violations.push(`a dead letter holds a point that InfluxDB would take: ${line}`);
  for (const point of [...new Set(refusedLines)].map(parseLine)) at(point.timeMs).refused.push(point);

  let points = 0;
  for (const window of windows.values()) {
    violations.push(...faultsOf(run, window));
    points += window.stored.length + window.refused.length;
  }
  return points;
}

function faultsOf({ job }: Run, window: Window): string[] {
  // Each replay changes the window's points once more, and they may come in any order.
  const stages = window.replayed.reduce((sets, it) => sets.flatMap((set) => [[...set, it], set]), [window.counted]);
  const versions = stages.map((events) => pointsOf(job, window.startMs, events));
  const final = versions[0]!;
  const known = new Set(versions.flat().map(textOf));
  const faults = window.sent
    .filter((point) => !known.has(textOf(point)))
    .map((point) => {
      const right = final.find((other) => pointKey(other) === pointKey(point));
      const wanted = right ? `the right value is ${JSON.stringify(right.fields)}` : "there is no such point";
      return `sent ${pointKey(point)} ${JSON.stringify(point.fields)}, but ${wanted}`;
    });

  const sent = new Set(window.sent.map(textOf));
  const refused = window.refused.filter((point) => sent.has(textOf(point)));
  if (refused.length < window.refused.length)
    faults.push(`a dead letter of ${window.startMs} holds no line that was sent`);
  for (const point of window.stored)
    if (!sent.has(textOf(point))) faults.push(`${pointKey(point)} is stored as it was never sent`);
  const refusedTexts = new Set(refused.map(textOf));
  const wanted = final.filter((point) => !refusedTexts.has(textOf(point)));
  const wantedTexts = new Set(wanted.map(textOf));
  if (window.stored.length !== wanted.length || !window.stored.every((point) => wantedTexts.delete(textOf(point)))) {
    faults.push(...diffPoints(window.stored, wanted).map((difference) => `stored: ${difference}`));
  }
  return faults;
}

function textOf({ measurement, tags, fields }: Point): string {
  const pairs = (values: object) => Object.entries(values).map(([name, value]) => `${name}=${value}`);
  return `${measurement} ${pairs(tags).sort().join()} ${pairs(fields).sort().join()}`;
}
