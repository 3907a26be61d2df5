import { eventText, type InputEvent, Random, withReadings } from "../checker/index.js";
import { judgeOne } from "../checker/oracle.js";
import type { Plan } from "./plan.js";
import { START_MS } from "./start-time.js";
import { Log, Topic } from "./topic.js";

export const KEYS = 2;
export const MAX_EVENTS_PER_RECORD = 3;
/** Of the shape `flush`. */
export const SILENCE = { fromMs: START_MS + 10_000, toMs: START_MS + 42_000 };

/** How a partition's producer behaves. A `fast` or `slow` one has its clock wrong, and `1970` never set it. */
export type Habit = "steady" | "sparse" | "empty" | "fast" | "slow" | "1970" | "outage";
const HABITS: Habit[] = ["steady", "steady", "steady", "sparse", "empty", "fast", "slow", "1970", "outage"];

export interface SimulatedEvent extends InputEvent {
  /** When the broker got it. */
  readonly atMs: number;
  readonly timeMs: number;
}

export interface Traffic {
  readonly topic: Topic;
  readonly events: SimulatedEvent[];
  readonly habits: Habit[];
}

/** When an event happened by its producer's clock, and when the broker got it. */
type Moment = readonly [timeMs: number, atMs: number];

/** One for each of the job's topics. */
export function drawInput(plan: Plan): Traffic[] {
  const random = new Random(plan.seed);
  return plan.topics.map((name) => drawTraffic(plan, name, random.fork()));
}

function drawTraffic(plan: Plan, name: string, random: Random): Traffic {
  const traffic: Traffic = { topic: new Topic(name), events: [], habits: [] };
  traffic.topic.batchRecords = plan.shape === "backlog" ? 2 : random.pick([1, 4, 50]);
  for (let partition = 0; partition < plan.partitions + Number(plan.addsPartition); partition++) {
    const log = new Log();
    if (partition >= plan.partitions) log.createdAtMs = START_MS + random.int(1, plan.stormMs);
    if (plan.shape !== "flush") log.fetchMs = random.pick([5, 100, 600]);
    const habit = plan.shape === "live" ? random.pick(HABITS) : "steady";
    traffic.topic.logs.push(log);
    traffic.habits.push(habit);
    const moments = momentsOf(plan, habit, random).filter(([, atMs]) => atMs >= log.createdAtMs);
    for (const moment of moments) produce(plan, traffic, partition, moment, random);
    if (plan.start === "expired" && random.chance(0.7)) expireHead(plan, traffic, partition, random);
  }
  return traffic;
}

/** Drops the records before one that is there when the job starts, and whose first event has a time. */
function expireHead({ job }: Plan, traffic: Traffic, partition: number, random: Random): void {
  const heads = traffic.events.filter(
    (it) => it.partition === partition && it.index === 0 && it.atMs <= START_MS && judgeOne(job, it, -Infinity).body,
  );
  if (heads.length === 0) return;
  const { offset } = random.pick(heads);
  traffic.topic.logs[partition]!.trim(offset);
  const kept = traffic.events.filter((it) => it.partition !== partition || it.offset >= offset);
  traffic.events.splice(0, Infinity, ...kept);
}

function momentsOf({ shape, stormMs, job, start }: Plan, habit: Habit, random: Random): Moment[] {
  const ticks = (fromMs: number, toMs: number, gapMs: number) => {
    const times: number[] = [];
    for (let ms = fromMs + random.int(0, gapMs); ms < toMs; ms += random.int(1, gapMs)) times.push(ms);
    return times;
  };
  const heldBack = (fromMs: number, toMs: number) => (ms: number) =>
    [ms, ms >= fromMs ? Math.max(ms, toMs) : ms] as const;
  if (shape === "backlog") {
    const spanMs = Math.min(24 * job.sizeMs, 96 * (job.slideMs ?? job.sizeMs));
    return ticks(START_MS - spanMs, START_MS, 2 * job.sizeMs).map((ms) => [ms, ms]);
  }
  if (shape === "flush") {
    return ticks(START_MS, START_MS + stormMs, 4000).map(heldBack(SILENCE.fromMs, SILENCE.toMs + random.int(0, 6000)));
  }
  if (shape === "backfill") {
    const spurtMs = random.int(5000, 20_000);
    const spurtOf = (ms: number) => ms - ((ms - START_MS) % spurtMs);
    return ticks(START_MS, START_MS + stormMs, 3000).map((ms) => [ms - 7 * 86_400_000, spurtOf(ms)]);
  }
  if (habit === "empty") return [];
  const pastMs = start === "earliest" ? random.pick([0, 10_000]) : 15_000;
  const times = ticks(START_MS - pastMs, START_MS + stormMs, habit === "sparse" ? 25_000 : 3000);
  if (habit === "outage") {
    const fromMs = START_MS + random.int(0, stormMs);
    return times.map(heldBack(fromMs, Math.min(fromMs + random.int(3000, 25_000), START_MS + stormMs)));
  }
  const skewMs = { fast: random.int(1000, 15_000), slow: -random.int(1000, 40_000), 1970: 86_400_000 - START_MS };
  return times.map((ms) => [ms + (habit === "steady" || habit === "sparse" ? 0 : skewMs[habit]), ms]);
}

function produce(
  { job, shape, timeStepMs, lists }: Plan,
  traffic: Traffic,
  partition: number,
  [clockMs, atMs]: Moment,
  random: Random,
) {
  const { records } = traffic.topic.logs[partition]!;
  // Transaction markers and aborted records leave gaps.
  const place = {
    topic: traffic.topic.name,
    partition,
    offset: (records.at(-1)?.offset ?? -1) + random.pick([1, 1, 1, 3]),
  };
  const isTombstone = random.chance(0.03);
  const count = isTombstone || shape === "backlog" || random.chance(0.85) ? 1 : random.int(2, MAX_EVENTS_PER_RECORD);
  const events = Array.from({ length: count }, (_, index): SimulatedEvent => {
    const exactMs = clockMs - random.int(0, random.chance(0.1) ? job.graceMs + 2 * job.sizeMs : job.graceMs);
    const timeMs = exactMs - (exactMs % timeStepMs);
    const text = isTombstone ? null : eventText(random, timeMs, { badShare: 0.08, keys: KEYS, optional: true });
    // Queries differ in whether they need `v` and `w` to be numbers. This takes no draw, so the rest stays as it is.
    const value = text && lists.length > 0 ? text.replace(/"w":"?-?[25]\.[27]5"?/, '"w":"n/a"') : text;
    return { ...place, index, timestampMs: atMs, atMs, timeMs, value: value && withReadings(job, value) };
  });
  // What is no JSON spoils its whole record.
  const kept = events.some(({ value }) => !value?.startsWith("{")) ? events.slice(0, 1) : events;
  const texts = kept.map(({ value }) => value);
  const text = kept.length === 1 ? texts[0]! : random.chance(0.5) ? `[${texts.join()}]` : texts.join("\n");
  const timestampMs = traffic.habits[partition] === "1970" ? clockMs : atMs;
  records.push({ ...place, atMs, timestampMs, key: null, value: isTombstone ? null : Buffer.from(text), headers: [] });
  traffic.events.push(...kept);
}
