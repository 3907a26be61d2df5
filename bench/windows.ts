// `npm run bench:windows -- [--events N] [--runs N]`: what zones, months and `cumulate` cost. It needs no server.
import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { emptyFolder } from "../test/support/index.js";
import { preview, withBuild } from "./command.js";

/** Two days, of which the second has 23 hours in Berlin. */
const [FROM_MS, SPAN_MS] = [Date.parse("2026-03-28T00:00+01:00"), 47 * 3_600_000 - 2000];
const BERLIN = "tz('Europe/Berlin')";
/** Each with the fixed window that it is compared to. */
const WINDOWS = [
  [`time(1m) ${BERLIN}`, "time(1m)"],
  [`time(1d) ${BERLIN}`, "time(1d)"],
  [`time(1mo) ${BERLIN}`, "time(30d)"],
  [`cumulate(1h, 1d) ${BERLIN}`, "time(1d)"],
  [`cumulate(5m, 1d) ${BERLIN}`, "time(1d)"],
  [`cumulate(1m, 1d) ${BERLIN}`, "time(1d)"],
] as const;

const { values } = parseArgs({
  options: { events: { type: "string", default: "3000000" }, runs: { type: "string", default: "3" } },
});
const events = Number(values.events);

/** They come up to 2 s out of order. */
function writeEvents(file: string): void {
  const random = new Random(1);
  for (let from = 0; from < events; from += 100_000) {
    const lines = Array.from({ length: Math.min(100_000, events - from) }, (_, at) => {
      const time = FROM_MS + Math.floor(((from + at) * SPAN_MS) / events) + random.int(0, 2000);
      return `{"time":${time},"stream":"s${random.int(1, 12)}","user":"user-${random.int(1, 100_000)}","bytes":1}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
}

async function measure(file: string, window: string): Promise<number> {
  const QUERIES = `SELECT count_distinct(user) AS users, sum(bytes) AS bytes INTO m GROUP BY stream, ${window}`;
  const env = { TIME_FIELD: "time", WINDOW_GRACE: "3s", QUERIES };
  const { stdout: lines, cpuSeconds } = await preview(file, env);
  assert.match(lines, /^m,stream=s\d+ users=\d/);
  return cpuSeconds;
}

await withBuild(async () => {
  const file = join(emptyFolder(), "events.ndjson");
  writeEvents(file);
  const least = new Map(WINDOWS.flat().map((window) => [window, Infinity]));
  for (let run = 0; run < Number(values.runs); run++)
    for (const [window, seconds] of least) least.set(window, Math.min(seconds, await measure(file, window)));
  console.log("| Window | CPU-seconds | Fixed | CPU-seconds | Ratio |\n" + "| --- ".repeat(5) + "|");
  for (const [window, fixed] of WINDOWS) {
    const [own, other] = [least.get(window)!, least.get(fixed)!];
    console.log(
      `| \`${window}\` | ${own.toFixed(2)} | \`${fixed}\` | ${other.toFixed(2)} | ${(own / other).toFixed(2)} |`,
    );
  }
});
