import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Point } from "./points.js";

const pathOf = (name: string) => fileURLToPath(new URL(`../data/flights/${name}`, import.meta.url));
const linesOf = (name: string) => readFileSync(pathOf(name), "utf8").trimEnd().split("\n");

/** One day of real flights, a job over them, and its results as DuckDB computed them. */
export const flights = {
  file: pathOf("events.ndjson"),
  settings: {
    TIME_FIELD: "time",
    GROUP_BY: "origin",
    MEASUREMENT: "flights",
    WINDOW_SIZE: "5m",
    WINDOW_GRACE: "30s",
    AGGREGATES:
      "count() as flights, count_distinct(destination) as destinations, sum(distance) as miles, " +
      "mean(delay) as mean_delay, max(delay) as worst_delay",
  },
  events: (): string[] => linesOf("events.ndjson"),
  /** For the events read as one partition. */
  expected: (): Point[] => pointsOf("expected.csv"),
  /** When no event is late. */
  expectedWithLate: (): Point[] => pointsOf("expected-with-late.csv"),
  /** Counted from 1. */
  lateLineNumbers: (): number[] => linesOf("late-lines.txt").map(Number),
  lateEvents(): string[] {
    const events = flights.events();
    return flights.lateLineNumbers().map((number) => events[number - 1]!);
  },
};

function pointsOf(name: string): Point[] {
  const [header, ...rows] = linesOf(name).map((line) => line.split(","));
  const fieldNames = header!.slice(2);
  return rows.map(([time, origin, ...cells]) => ({
    measurement: "flights",
    tags: { origin: origin! },
    fields: Object.fromEntries(cells.flatMap((cell, index) => (cell ? [[fieldNames[index]!, Number(cell)]] : []))),
    timeMs: Date.parse(time!),
  }));
}
