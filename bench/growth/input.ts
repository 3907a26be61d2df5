import type { Stack } from "../../test/stack/launch.js";
import { weirContender } from "../contenders.js";
import { printHead, printRow } from "../figures.js";
import { measure } from "../measure.js";
import { say } from "../setup.js";
import { fill, type Shape } from "../workload.js";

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

export async function benchInput({ kafka, influx }: Stack): Promise<void> {
  printHead("Input", "Events", "Points", "CPU-seconds", "Events per CPU-second", "Peak memory, MB");
  for (const [name, shape] of Object.entries(SHAPES)) {
    say(`Filling: ${name}`);
    const workload = await fill(kafka.brokers, shape);
    const { events, cpuSeconds, peakMb } = await measure(weirContender(), workload, influx);
    printRow(name, events, workload.expected.length, cpuSeconds, events / cpuSeconds, peakMb);
  }
}
