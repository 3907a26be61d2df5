// Runs whose events come twice.
import { TaskError } from "../../src/base/errors.js";
import { DropLog } from "../../src/engine/duplicates/drop-log.js";
import { type DeadLetter, letterFor } from "../../src/engine/ledger/dead-letter.js";
import { type Checkpoint, eachAlone, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import type { EventLetter } from "../../src/runtime/commands/replays.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { narrowed } from "../../src/runtime/dead-letters/queries.js";
import { replayedCopies } from "../../src/runtime/repair/replayed-copies.js";
import { checkDuplicates } from "../checker/duplicates.js";
import { idOf, type InputEvent, type Job, nameOf, Random, reads, type Replayed } from "../checker/index.js";
import { judgeOne, partitionOf } from "../checker/oracle.js";
import { ROWS } from "../checker/pass-through.js";
import type { Cluster } from "./cluster.js";
import { hasShards, type Plan } from "./plan.js";
import { earliestStart } from "./start.js";
import { lastCheckpoint, NEVER, readingClock } from "./state.js";
import type { SimulatedEvent, Traffic } from "./traffic.js";

/** A fifth of the seeds that have checkpoints on. */
export function withDuplicates(plan: Plan): Plan {
  const random = new Random(5_000_000_029 + plan.seed).fork();
  if (plan.checkpoints !== "on" || random.chance(0.8)) return plan;
  const withinMs = random.pick([1000, 5000, 20_000, 600_000]);
  return { ...plan, deduplicate: { withinMs, byPartition: hasShards(plan) || random.chance(0.1) } };
}

/**
 * Gives most events an id, and makes a third of them copies of an earlier one, of any partition: byte for byte, with
 * other values, or with a time of their own. No record is added, so a run costs what it would without them.
 */
export function withCopies({ seed, deduplicate, job }: Plan, input: Traffic[]): Traffic[] {
  if (deduplicate === undefined) return input;
  const random = new Random(5_000_000_029 + seed).fork().fork();
  const earlier: SimulatedEvent[] = [];
  const changed = new Map<SimulatedEvent, SimulatedEvent>();
  const begun = new Set<string>();
  for (const event of input.flatMap(({ events }) => events).sort((a, b) => a.atMs - b.atMs)) {
    // A job that starts in mid-stream goes by the time of a partition's first event.
    const isFirst = !begun.has(partitionOf(event));
    begun.add(partitionOf(event));
    if (!event.value?.startsWith("{") || random.chance(0.1)) continue;
    const near = earlier.filter((it) => partitionOf(it) === partitionOf(event) || random.chance(0.6));
    const twin =
      !isFirst && near.length > 0 && random.chance(0.35)
        ? random.pick(near.slice(-random.pick([2, 2, 20])))
        : undefined;
    const [own, { id = `e${earlier.length}`, t = undefined }] = [
      JSON.parse(event.value),
      JSON.parse(twin?.value ?? "{}"),
    ];
    const drawn = twin && random.pick(["same", "same", "values", "time"]);
    // With no true stamp, it would make others late or not by when it is read, which only a dead letter could tell.
    const isUnstamped = input.find(({ topic }) => topic.name === event.topic)!.habits[event.partition] === "1970";
    const kind = twin && job.lateEvents === "drop" && isUnstamped && twin.timeMs > event.atMs ? "time" : drawn;
    const value = kind === "same" ? twin!.value : JSON.stringify({ ...own, id, ...(kind === "values" && { t }) });
    earlier.push({ ...event, value, timeMs: twin && kind !== "time" ? twin.timeMs : event.timeMs });
    changed.set(event, earlier.at(-1)!);
  }
  for (const { topic, events } of input) {
    events.forEach((event, at) => (events[at] = changed.get(event) ?? event));
    topic.logs.forEach(({ records }, partition) =>
      records.forEach((record, at) => {
        const texts = events
          .filter((it) => it.partition === partition && it.offset === record.offset)
          .map((it) => it.value);
        if (texts[0]?.startsWith("{")) records[at] = { ...record, value: Buffer.from(texts.join("\n")) };
      }),
    );
  }
  return input;
}

/** What the operator knew of the job at a replay. */
const seenAtReplay = new WeakMap<
  Replayed,
  { readonly checkpoint: Checkpoint; readonly letter: DeadLetter; readonly value: string }
>();

/**
 * What `weir dlq replay` posts for a corrected letter: the event for some queries, and nothing for those in which it is
 * a duplicate. It posts neither while the job has yet to take in an earlier replay.
 */
export async function replaysOf(cluster: Cluster, letter: DeadLetter, event: InputEvent, text: string) {
  const { plan, kafka, settings, outside, operator } = cluster;
  const id = plan.deduplicate && event.value?.startsWith("{") ? JSON.parse(event.value).id : undefined;
  const value = id ? JSON.stringify({ ...JSON.parse(text), id }) : text;
  const corrected = { ...letter, value: Buffer.from(value) };
  if (!id) return [{ letter: corrected, replayed: { ...event, value, queries: letter.queries } }];

  const checkpoint = await lastCheckpoint(operator).catch((error: unknown) => {
    if (!(error instanceof TaskError)) throw error;
  });
  const isReplay = ({ offset, headers }: (typeof kafka.inbox.records)[number]) =>
    offset >= checkpoint!.control.inboxOffset && headers.length > 1;
  if (!checkpoint || kafka.inbox.records.some(isReplay)) return [];
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const copyIn: string[] = [];
  for (const query of eachAlone(checkpoint)) {
    const own = [letterFor(corrected as EventLetter, query.aliases) ?? []].flat();
    const copies = await replayedCopies(query, { reading, journal: reading.journal!, settings }, own, NEVER);
    if (copies.size > 0) copyIn.push(...query.aliases);
  }
  return [true, false].flatMap((isCopy) => {
    const part = narrowed(corrected, (name) => copyIn.includes(name) === isCopy);
    if (!part) return [];
    const replayed: Replayed = { ...event, value: isCopy ? null : value, queries: part.queries };
    seenAtReplay.set(replayed, { checkpoint, letter, value });
    return [{ letter: isCopy ? { ...part, value: null } : part, replayed }];
  });
}

interface Left {
  /** The queries of each list that the job has had, and its state at the end of each. */
  readonly stages: readonly (readonly Job[])[];
  readonly states: readonly Checkpoint[];
  /** The ids of the events that have a dead letter. */
  readonly lettered: ReadonlySet<string>;
  readonly replayed: readonly Replayed[];
}

export async function droppedIn(cluster: Cluster, { last, replayed }: { last?: Checkpoint; replayed: Replayed[] }) {
  const { plan, deploys, kafka } = cluster;
  if (plan.deduplicate === undefined) return undefined;
  const stages = await deploys.stages();
  const states: Checkpoint[] = [];
  for (const { endState } of stages) states.push(endState ? await decodeCheckpoint(endState, readingClock) : last!);
  // As with a job that drops late events, no dead letter says which of its events gave no point.
  const rows =
    plan.rows &&
    ({ ...plan.job, measurement: ROWS, destination: plan.rows.query.destination, lateEvents: "drop" } as const);
  const lettered = new Set(kafka.deadLetters.records.map((it) => (fromRecord(it) as DeadLetter).id));
  return new DroppedEvents(cluster, {
    stages: stages.map(({ jobs }) => jobs.concat(rows ?? [])),
    states,
    lettered,
    replayed,
  });
}

/** What the job says that it has dropped. */
export class DroppedEvents {
  readonly #cluster: Cluster;
  readonly #left: Left;

  constructor(cluster: Cluster, left: Left) {
    this.#cluster = cluster;
    this.#left = left;
  }

  /** The events, each marked if the query has dropped it. */
  marked<Event extends InputEvent>(job: Job, events: readonly Event[]): Event[] {
    const log = this.#logOf(job);
    return events.map((it) => (verdictIn(log, it) ? { ...it, isDuplicate: true } : it));
  }

  /** The replays, with no event for the queries in which the job itself has dropped one. */
  get replayed(): Replayed[] {
    const { stages, replayed } = this.#left;
    return replayed.flatMap((it) => {
      const dropping = stages
        .flat()
        .filter((job) => this.#isFor(it, job) && this.#dropsReplay(job, it))
        .map(nameOf);
      if (dropping.length === 0) return it;
      const [gone, kept] = [true, false].map((isGone) =>
        it.queries?.filter((name) => dropping.includes(name) === isGone),
      );
      return [{ ...it, value: null, queries: gone }, ...(kept?.length ? [{ ...it, queries: kept }] : [])];
    });
  }

  get violations(): string[] {
    const { plan, input } = this.#cluster;
    const { stages, lettered, replayed } = this.#left;
    const jobs = new Map(stages.flat().map((job) => [`${nameOf(job)} ${job.isSecond}`, job]));
    return [...jobs.values()].flatMap((job) => {
      const log = this.#logOf(job);
      const all = input.flatMap(({ topic, events }) => (reads(job, topic.name) ? events : []));
      const replays = replayed.flatMap((it) => {
        const seen = seenAtReplay.get(it);
        if (!seen) return [];
        const query = seen.checkpoint.queries.find(
          (each) => letterFor(seen.letter, each.aliases) && nameIn(each) === nameOf(job),
        );
        const knewOf = (event: InputEvent) => {
          const { nextOffset = 0 } =
            query?.core.partitions.find((each) => partitionOf({ ...event, ...each }) === partitionOf(event)) ?? {};
          const wholeFromMs = query?.core.wholeFromMs ?? -Infinity;
          const hasWindow = judgeOne({ ...job, wholeFromMs }, event, -Infinity).fate === "counted";
          const isPlain = hasWindow && job.lateEvents !== "drop" && !lettered.has(idOf(event));
          const isPartly = letterFor(seen.letter, query?.aliases ?? [])?.countedFromMs !== undefined;
          return event.offset < nextOffset && isPlain && !isPartly;
        };
        return [
          {
            ...it,
            value: seen.value,
            isDropped: it.value === null || this.#dropsReplay(job, it),
            knewOf,
            isOwn: this.#isFor(it, job),
          },
        ];
      });
      return checkDuplicates({
        ...{ job, rule: plan.deduplicate!, replays },
        events: this.marked(job, all).filter((it) => verdictIn(log, it) !== undefined),
        idleMayClose: earliestStart(this.#cluster, job).idleMayClose as (event: InputEvent, timeMs: number) => boolean,
        mayReadBack: stages.length > 1 && plan.start !== "earliest",
      }).map((fault) => `${nameOf(job)}: ${fault}`);
    });
  }

  #isFor({ queries }: Replayed, job: Job): boolean {
    return (queries ?? this.#left.stages[0]!.map(nameOf)).includes(nameOf(job));
  }

  #dropsReplay(job: Job, replayed: Replayed): boolean {
    const seen = seenAtReplay.get(replayed);
    return seen !== undefined && this.#logOf(job).replays.has(`${seen.letter.id} ${seen.letter.attempts}`);
  }

  /** As it was when the job last had a query of this name, without a break since it had this one. */
  #logOf(job: Job): DropLog {
    const { stages, states } = this.#left;
    const hasName = (at: number) => stages[at]?.some((it) => nameOf(it) === nameOf(job));
    let at = stages.findIndex((jobs) => jobs.some((it) => nameOf(it) === nameOf(job) && it.isSecond === job.isSecond));
    while (hasName(at + 1)) at++;
    const { queries } = states[at]!;
    return new DropLog((queries.find((it) => nameIn(it) === nameOf(job)) ?? queries[0]).deduplication);
  }
}

function verdictIn({ rules }: DropLog, event: InputEvent): boolean | undefined {
  return rules[0]?.of(partitionOf(event)).wasDropped(event.offset, event.index ?? 0);
}
