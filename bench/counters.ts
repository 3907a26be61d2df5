// `npm run bench:counters -- [--events N]`: what counters, held values, fill and a top n cost. It needs no server.
import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { emptyFolder } from "../test/support/index.js";
import { preview, withBuild } from "./command.js";

const SPAN_MS = 4 * 3_600_000;
/** Each with how many meters it has. */
const WINDOWS = [
  ["time(5m)", 10],
  ["time(5m)", 10_000],
  ["hop(5s, 1h)", 10],
  ["cumulate(5s, 1h)", 10],
] as const;
const JOBS = {
  "`sum`": ["sum(kwh)", ""],
  "`increase`": ["increase(kwh)", ""],
  "`integral`": ["integral(kwh, 1h)", ""],
  "`sum`, filled, top 10": ["sum(kwh)", "ORDER BY x DESC LIMIT 10 fill(0)"],
} as const;

const { values } = parseArgs({ options: { events: { type: "string", default: "2000000" } } });
const events = Number(values.events);

/** A meter's readings rise, and come up to 2 s out of order. */
function writeEvents(meters: number): string {
  const [file, random] = [join(emptyFolder(), "events.ndjson"), new Random(1)];
  for (let from = 0; from < events; from += 100_000) {
    const lines = Array.from({ length: Math.min(100_000, events - from) }, (_, at) => {
      const ms = Math.floor(((from + at) * SPAN_MS) / events) + random.int(0, 2000);
      return `{"time":${Date.UTC(2026, 0, 1) + ms},"meter":"m${random.int(1, meters)}","kwh":${ms / 8}}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
  return file;
}

async function measure(file: string, QUERIES: string): Promise<number> {
  const env = { TIME_FIELD: "time", WINDOW_GRACE: "3s", QUERIES };
  const { stdout: lines, cpuSeconds } = await preview(file, env);
  assert.match(lines, /^m,meter=m\d+ x=\d/);
  return cpuSeconds;
}

await withBuild(async () => {
  const files = new Map([...new Set(WINDOWS.map(([, meters]) => meters))].map((it) => [it, writeEvents(it)]));
  console.log(`| CPU-seconds | ${Object.keys(JOBS).join(" | ")} |\n${"| --- ".repeat(5)}|`);
  for (const [window, meters] of WINDOWS) {
    const costs: number[] = [];
    for (const [field, tail] of Object.values(JOBS))
      costs.push(await measure(files.get(meters)!, `SELECT ${field} AS x INTO m GROUP BY ${window}, meter ${tail}`));
    console.log(`| \`${window}\`, ${meters} meters | ${costs.map((it) => it.toFixed(2)).join(" | ")} |`);
  }
});
