// `npm run bench:queries -- [--runs 3] [--events N] [--streams N] [--users N]`: 16 queries beside one of them.
import { parseArgs } from "node:util";
import { weirContender } from "./contenders.js";
import { formatFigure, formatSpread, spread } from "./figures.js";
import { measure, type Run } from "./measure.js";
import { say, withStack } from "./setup.js";
import { fill, STANDARD } from "./workload.js";

const { values: options } = parseArgs({
  options: {
    runs: { type: "string", default: "3" },
    events: { type: "string", default: String(STANDARD.events) },
    streams: { type: "string", default: String(STANDARD.streams) },
    users: { type: "string", default: String(STANDARD.users) },
  },
});

const queryOf = (tag: string, path: string, sizes: string) =>
  `SELECT count() AS events, sum(bytes) AS bytes, count_distinct(user_id) AS viewers INTO by_${tag}_{window}
   GROUP BY time([${sizes}]), ${path};`;
const TAGS = { stream_id: "stream_id", player: "player", country: "geo.country", bitrate: "bitrate" };
const ONE = queryOf("stream_id", "stream_id", "5m");
const ALL = Object.entries(TAGS).map(([tag, path]) => queryOf(tag, path, "1m, 5m, 1h, 1d"));

const ROWS: Record<string, (run: Run, one: Run) => number> = {
  "CPU-seconds": (run) => run.cpuSeconds,
  "Times one query's CPU": (run, one) => run.cpuSeconds / one.cpuSeconds,
  "Peak memory, MB": (run) => run.peakMb,
  "Largest checkpoint, KB": (run) => Math.max(...run.checkpoints.map(({ bytes }) => bytes)) / 1024,
};

await withStack(async ({ kafka, influx }) => {
  const events = Number(options.events);
  say(`Filling a topic with ${formatFigure(events)} events`);
  const [streams, users] = [Number(options.streams), Number(options.users)];
  const all = await fill(kafka.brokers, { ...STANDARD, events, streams, users, dashboard: true });
  const one = { ...all, expected: all.expected.filter(({ measurement }) => measurement === "by_stream_id_5m") };
  const jobs = [
    { title: "One query", sql: ONE, workload: one, runs: [] as Run[] },
    { title: "16 queries", sql: ALL.join("\n"), workload: all, runs: [] as Run[] },
  ];
  for (let round = 0; round < Number(options.runs); round++) {
    for (const { title, sql, workload, runs } of jobs) {
      runs.push(await measure(weirContender([], { QUERIES: sql }), workload, influx));
      say(`${title}: ${formatFigure(runs.at(-1)!.cpuSeconds)} CPU-s`);
    }
  }
  const cells = Object.entries(ROWS).map(([title, figure]) => [
    title,
    ...jobs.map(({ runs }) => formatSpread(spread(runs.map((run, at) => figure(run, jobs[0]!.runs[at]!))))),
  ]);
  const rows = [["", ...jobs.map(({ title }) => title)], ["---", "---", "---"], ...cells];
  for (const row of rows) console.log(`| ${row.join(" | ")} |`);
});
