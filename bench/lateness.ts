// `npm run bench:lateness -- [--events N]`: what ALLOWED_LATENESS costs. It needs no server: the writes are only counted.
import assert from "node:assert/strict";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { emptyFolder } from "../test/support/index.js";
import { runWeir, withBuild } from "./command.js";

const HOUR_MS = 3_600_000;
const JOBS = [
  ["time(5m)", 100],
  ["time(5m)", 5000],
  ["hop(5m, 1h)", 1000],
] as const;
/** Each with the share of events that are up to four hours late. */
const RUNS = [
  ["off", "off", 0],
  ["6h, none late", "6h", 0],
  ["6h, 3% late", "6h", 0.03],
] as const;

const { values } = parseArgs({ options: { events: { type: "string", default: "3000000" } } });
const events = Number(values.events);

/** Twelve hours of them. */
function writeEvents(meters: number, lateShare: number): string {
  const [file, random] = [join(emptyFolder(), "events.ndjson"), new Random(1)];
  for (let from = 0; from < events; from += 100_000) {
    const lines = Array.from({ length: Math.min(100_000, events - from) }, (_, at) => {
      const ms = Math.floor(((from + at) * 12 * HOUR_MS) / events);
      const timeMs =
        Date.UTC(2026, 0, 1) + ms - (random.chance(lateShare) ? random.int(0, Math.min(ms, 4 * HOUR_MS)) : 0);
      return `{"time":${timeMs},"meter":"m${random.int(1, meters)}","kwh":${random.int(0, 999)}}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
  return file;
}

const influx = createServer((request, response) => {
  request
    .resume()
    .on("end", () => response.writeHead(204, { "x-influxdb-build": "OSS", "x-influxdb-version": "1.8.10" }).end());
}).listen(0, "127.0.0.1");

async function measure(file: string, window: string, ALLOWED_LATENESS: string): Promise<string> {
  const cwd = emptyFolder();
  const env = {
    ...{ TIME_FIELD: "time", WINDOW_GRACE: "3s", ALLOWED_LATENESS, CHECKPOINT_DIR: join(cwd, "state"), HTTP_PORT: "0" },
    ...{ INFLUX_URL: `http://127.0.0.1:${(influx.address() as AddressInfo).port}`, INFLUX_DATABASE: "db" },
    QUERIES: `SELECT count() AS n, sum(kwh) AS kwh INTO m GROUP BY ${window}, meter`,
  };
  const { logLines, cpuSeconds, peakMb } = await runWeir(["run", file], env, cwd);
  const { ledger } = JSON.parse(logLines.at(-1)!) as { ledger: { aggregated: number; written: number } };
  assert.equal(ledger.aggregated, events);
  return `${cpuSeconds.toFixed(1)} s, ${Math.round(peakMb)} MB, ${ledger.written} points`;
}

await once(influx, "listening");
await withBuild(async () => {
  console.log(`| CPU, peak memory | ${RUNS.map(([name]) => name).join(" | ")} |\n${"| --- ".repeat(4)}|`);
  for (const [window, meters] of JOBS) {
    const files = new Map([0, 0.03].map((share) => [share, writeEvents(meters, share)]));
    const costs: string[] = [];
    for (const [, lateness, share] of RUNS) costs.push(await measure(files.get(share)!, window, lateness));
    console.log(`| \`${window}\`, ${meters} series | ${costs.join(" | ")} |`);
  }
}).finally(() => influx.close());
