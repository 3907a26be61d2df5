// `npm run bench -- [--jobs one,dashboard,nexmark,pass-through,formats] [--only REGEX] [--runs 3] [--events N]
//   [--peers NAME|none] [--heap MB] [--against CLI.JS] [--json] [--chart FILE]`
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { run } from "../test/stack/processes.js";
import { chartOf } from "./chart.js";
import { type BenchJob, compare, type Comparison } from "./comparison.js";
import { otherBuild } from "./contenders.js";
import { type Figures, formatFigure, spread, tableOf } from "./figures.js";
import { dashboard } from "./jobs/dashboard.js";
import { formats } from "./jobs/formats.js";
import { nexmark } from "./jobs/nexmark.js";
import { oneQuery } from "./jobs/one-query.js";
import { passThrough } from "./jobs/pass-through.js";
import { say, withStack } from "./setup.js";

const JOBS: Record<string, BenchJob> = { one: oneQuery, dashboard, nexmark, "pass-through": passThrough, formats };
const FLOOR = fileURLToPath(new URL("floor.js", import.meta.url));

const text = { type: "string" } as const;
const { values: options } = parseArgs({
  options: {
    jobs: { type: "string", default: Object.keys(JOBS).join() },
    runs: { type: "string", default: "3" },
    ...{ only: text, events: text, peers: text, heap: text, against: text, chart: text },
    json: { type: "boolean" },
  },
});
const runs = Number(options.runs);
const [events, heapMb] = [options.events, options.heap].map((it) => (it === undefined ? undefined : Number(it)));
const machine = `${cpus().length} cores of ${cpus()[0]!.model}, Node ${process.versions.node}`;
const results: { job: string; title: string; contenders: Figures[] }[] = [];

await withStack(async ({ kafka, influx }) => {
  for (const job of options.jobs.split(",")) {
    if (!(job in JOBS)) throw new Error(`--jobs has ${job}, but takes ${Object.keys(JOBS).join(", ")}.`);
    for await (const comparison of JOBS[job]!(kafka.brokers, events)) {
      const { title, floorFile } = comparison;
      if (!new RegExp(options.only ?? "").test(title)) continue;
      say(title);
      const contenders = await compare(asAsked(comparison), { runs, heapMb, influx });
      if (floorFile !== undefined) contenders.push(await floorOf(floorFile));
      results.push({ job, title, contenders });
      if (!options.json) print(title, contenders);
    }
  }
});

const ratios = results.flatMap(({ job, contenders: [weir, peer] }) =>
  job === "nexmark" && peer ? speedOf(weir!) / speedOf(peer) : [],
);
const nexmarkMean = ratios.reduce((product, ratio) => product * ratio, 1) ** (1 / ratios.length);
if (options.chart) writeFileSync(options.chart, chartOf(results.filter(({ job }) => /^(one|dashboard)$/.test(job))));
if (options.json) console.log(JSON.stringify({ machine, results, nexmarkMean }));
else {
  if (ratios.length > 0) console.log(`Nexmark, the geometric mean of ${ratios.length}: ${formatFigure(nexmarkMean)}`);
  console.log(`Medians of ${runs} runs, with the least and the most. ${machine}.`);
}

function asAsked(comparison: Comparison): Comparison {
  const entries = comparison.entries.filter(
    ({ contender }) => typeof contender !== "function" || contender(0).name.includes(options.peers ?? ""),
  );
  const [{ contender: weir, topics }] = entries as [Comparison["entries"][number]];
  if (options.against === undefined || typeof weir === "function") return { ...comparison, entries };
  return { ...comparison, entries: [...entries, { contender: otherBuild(weir, resolve(options.against)), topics }] };
}

async function floorOf(file: string): Promise<Figures> {
  const all: { perCpuSecond: number; perSecond: number }[] = [];
  while (all.length < runs)
    all.push(JSON.parse((await run(process.execPath, [FLOOR, file])).stdout) as (typeof all)[0]);
  return {
    name: "JSON.parse alone",
    perCpuSecond: spread(all.map((it) => it.perCpuSecond)),
    perSecond: spread(all.map((it) => it.perSecond)),
  };
}

function speedOf({ perCpuSecond }: Figures): number {
  return perCpuSecond!.median;
}

function print(title: string, all: readonly Figures[]): void {
  const [weir, ...others] = all as [Figures, ...Figures[]];
  console.log(`## ${title}\n\n${tableOf(all)}\n`);
  for (const other of others) {
    const memory = other.peakMb && `, in ${formatFigure(weir.peakMb!.median / other.peakMb.median)} times the memory`;
    const speed = formatFigure(speedOf(weir) / speedOf(other));
    console.log(`${weir.name} over ${other.name}: ${speed} times the events per CPU-second${memory ?? ""}.\n`);
  }
}
