// `npm run bench:growth`: how Weir's time, memory and checkpoints grow with its input and its state.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run } from "../test/stack/processes.js";
import { weirContender } from "./contenders.js";
import { formatFigure } from "./figures.js";
import { measure } from "./measure.js";
import { say, withStack } from "./setup.js";
import { fill, type Shape } from "./workload.js";

const small = { events: 1_000_000, eventsPerWindow: 100_000, partitions: 6, streams: 10_000, users: 100_000 };
const backlog = (hours: number) => ({
  events: hours * 12 * 2500,
  eventsPerWindow: 2500,
  partitions: 48,
  streams: 100,
  users: 10_000,
});

const SHAPES: Record<string, Shape> = {
  "A million events": small,
  "Two million events": { ...small, events: 2_000_000 },
  "Ten million events": { ...small, events: 10_000_000 },
  "Ten million, with ten times the groups and users": {
    events: 10_000_000,
    eventsPerWindow: 1_000_000,
    partitions: 6,
    streams: 100_000,
    users: 1_000_000,
  },
  "An hour's backlog, 48 partitions": backlog(1),
  "A day's backlog": backlog(24),
  "A week's backlog": backlog(7 * 24),
  "Four weeks' backlog": backlog(28 * 24),
};

const row = (...cells: (string | number)[]) =>
  console.log(`| ${cells.map((cell) => (typeof cell === "number" ? formatFigure(cell) : cell)).join(" | ")} |`);

await withStack(async ({ kafka, influx }) => {
  row("Open state", "Checkpoint, MB", "Encoding, s", "Longest stall, ms", "Restore, s");
  row(...Array<string>(5).fill("---"));
  const script = fileURLToPath(new URL("large-state.js", import.meta.url));
  const dist = join(process.env.WEIR_TEST_CLI!, "..");
  for (const [name, groups, entries] of [
    ["A million groups", 1e6, 1e6],
    ["Ten million distinct entries", 1e4, 1e7],
  ] as const) {
    const { stdout } = await run(process.execPath, [script, dist, String(groups), String(entries)]);
    row(name, ...(JSON.parse(stdout) as number[]));
  }

  console.log();
  row("Input", "Events", "Points", "CPU-seconds", "Events per CPU-second", "Peak memory, MB");
  row(...Array<string>(6).fill("---"));
  for (const [name, shape] of Object.entries(SHAPES)) {
    say(`Filling: ${name}`);
    const workload = await fill(kafka.brokers, shape);
    const { events, cpuSeconds, peakMb } = await measure(weirContender(), workload, influx);
    row(name, events, workload.expected.length, cpuSeconds, events / cpuSeconds, peakMb);
  }
});
