// `npm run bench:shards -- [--shards 4] [--runs 3] [--events N] [--scattered]`: the benchmark's job in one process, and in several.
import { parseArgs } from "node:util";
import { weirContender } from "./contenders.js";
import { formatFigure, formatSpread, type Round, spread } from "./figures.js";
import { measure, type Run } from "./measure.js";
import { say, withStack } from "./setup.js";
import { fill, STANDARD } from "./workload.js";

const { values: options } = parseArgs({
  options: {
    shards: { type: "string", default: "4" },
    runs: { type: "string", default: "3" },
    events: { type: "string", default: String(STANDARD.events) },
    scattered: { type: "boolean" },
  },
});

const sum = (values: readonly number[]) => values.reduce((a, b) => a + b, 0);
const warmCpu = ({ whole, short }: Round) => (whole.cpuSeconds - short.cpuSeconds) / (1 - short.events / whole.events);
const shuffledBytes = ({ log }: Run) => sum([...log.matchAll(/"shuffledBytes":(\d+)/g)].map(([, it]) => Number(it)));

/** Each is given a round, and the round of one shard that ran just before it. */
const ROWS: Record<string, (round: Round, one: Round) => number> = {
  "CPU-seconds, in all": ({ whole }) => whole.cpuSeconds,
  "CPU-seconds, start-up left out": warmCpu,
  "Times one shard's CPU, in all": (round, one) => round.whole.cpuSeconds / one.whole.cpuSeconds,
  "Times one shard's CPU, start-up left out": (round, one) => warmCpu(round) / warmCpu(one),
  "The busiest process's share, %": ({ whole }) => (100 * Math.max(...whole.cpuSecondsEach)) / whole.cpuSeconds,
  Seconds: ({ whole }) => whole.seconds,
  "Peak memory of a process, MB": ({ whole }) => whole.peakMb,
  "Shuffled, bytes an event": ({ whole }) => shuffledBytes(whole) / whole.events,
  "Largest checkpoint of a task, KB": ({ whole }) => Math.max(...whole.checkpoints.map(({ bytes }) => bytes)) / 1024,
};

await withStack(async ({ kafka, influx }) => {
  const events = Number(options.events);
  say(`Filling a topic with ${formatFigure(events)} events, and one with a tenth of that`);
  const whole = await fill(kafka.brokers, { ...STANDARD, scattered: options.scattered, events });
  const short = await fill(kafka.brokers, {
    ...STANDARD,
    scattered: options.scattered,
    events: Math.floor(events / 10),
  });
  const counts = [1, Number(options.shards)];
  const rounds: Round[][] = counts.map(() => []);
  for (let run = 0; run < Number(options.runs); run++) {
    for (const [at, count] of counts.entries()) {
      const contender = { ...weirContender([], { SHARDS: String(count) }), processes: count };
      const round = { whole: await measure(contender, whole, influx), short: await measure(contender, short, influx) };
      say(`SHARDS=${count}: ${round.whole.cpuSecondsEach.map(formatFigure).join(" + ")} CPU-s`);
      rounds[at]!.push(round);
    }
  }
  const cells = Object.entries(ROWS).map(([title, figure]) => [
    title,
    ...rounds.map((all) => formatSpread(spread(all.map((round, at) => figure(round, rounds[0]![at]!))))),
  ]);
  const rows = [["", ...counts.map((count) => `SHARDS=${count}`)], ["---", "---", "---"], ...cells];
  for (const row of rows) console.log(`| ${row.join(" | ")} |`);
});
