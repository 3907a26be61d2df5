import type { Row } from "../../base/event.js";
import { partitionName, type RecordList } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import type { EventSampling } from "../../engine/input/vector-reader.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import type { OutputBuffer } from "../output/output-buffer.js";
import type { Reading } from "../ports/world.js";
import type { PartitionDiscovery } from "../source/partition-discovery.js";
import { definitionsIn, type Pipeline } from "../source/pipeline.js";
import type { TaskStatus } from "../status/status.js";
import { type Baselines, mostlyBad, type RecentResults, type Symptom } from "../status/symptoms.js";
import { FilterWatch } from "./filters.js";
import { HoldWatch } from "./holds.js";
import { LatenessSample } from "./lateness.js";
import { MisdatingWatch } from "./misdating.js";
import { FIRST_EVENTS, PathCheck } from "./path-check.js";
import { RecentWatch } from "./recent.js";
import { BacklogGaps, SilenceWatch } from "./silence.js";
import { missingTopics, unansweredWrites } from "./waits.js";
import { ValueWatch } from "./values.js";
import { BaselineStore, digestOf, filterOf, groupsOf, type Watcher } from "./watcher.js";

const LOOK_MS = 1000;
const SYMPTOMS_MAX = 100;
/** After each look, the step from one sample to the next grows by this factor: a million events give about 220. */
const STEP_GROWTH = 1.05;
/** So many of the newest dead letters are looked at for their paths. */
const LETTERS_HEARD = 20;

export interface HealthParts {
  readonly world: Reading;
  readonly settings: Settings;
  readonly pipeline: Pipeline;
  readonly engine: Engine;
  readonly output: OutputBuffer;
  readonly discovery: PartitionDiscovery;
  /** Whether the task reads this topic at present, and does not wait for something else. */
  readonly reads: (topic: string) => boolean;
}

/** Watches whether a task's results are of use. It looks at counts once a second, and at a sample of the events. */
export class HealthWatch implements EventSampling {
  symptoms: readonly Symptom[] = [];
  /** Differs whenever the verdict may, so that a checkpoint tells `weir status` soon. */
  news = "";
  readonly paths: PathCheck;
  readonly #parts: HealthParts;
  readonly #settings: string;
  readonly #baselines: BaselineStore;
  readonly #values: ValueWatch;
  readonly #misdating: MisdatingWatch;
  readonly #silences: readonly SilenceWatch[];
  readonly #watchers: readonly Watcher[];
  readonly #recent: readonly RecentWatch[];
  readonly #lateness: readonly { readonly sample: LatenessSample; readonly names: ReadonlySet<string> }[];
  /** Until the task has first caught up. */
  #backlog: BacklogGaps | undefined = new BacklogGaps();
  #lookedAtMs = -Infinity;
  #lastLetter: unknown;
  /** A task's first events are all sampled. */
  #firstEventsLeft = FIRST_EVENTS;
  #step = 1;
  #untilSample = 0;

  /** `stored` is the status in the checkpoint that the task goes on from. */
  constructor(parts: HealthParts, stored: TaskStatus | undefined) {
    const { world, settings, pipeline, engine, output } = parts;
    const { queries } = engine;
    const isSql = settings.queries !== undefined;
    this.#parts = parts;
    const { windowGraceMs, idleTimeoutMs, maxSkewMs, maxFutureMs, maxGroups } = settings;
    this.#settings = digestOf(definitionsIn(pipeline), windowGraceMs, idleTimeoutMs, maxSkewMs, maxFutureMs, maxGroups);
    const isSameJob = (stored?.baselines?.settings ?? this.#settings) === this.#settings;
    const baselines = (this.#baselines = new BaselineStore(stored?.baselines?.byKey ?? {}, isSameJob));

    const windowed = queries.filter(({ query }) => !hasNoWindow(query.definition));
    const inputs = groupsOf(windowed, ({ from }) => [from]);
    this.#values = new ValueWatch(world, pipeline, queries, isSql, baselines);
    this.paths = new PathCheck(world, pipeline, this.#values, "task");
    this.#silences = groupsOf(queries, ({ from }) => [from]).map(([digest, alike]) =>
      baselines.keep(`silence ${digest}`, (it) => new SilenceWatch(`silence ${digest}`, alike, it)),
    );
    const holds = inputs.map(([digest, [{ watermarks }]]) =>
      baselines.keep(`holds ${digest}`, (it) => new HoldWatch(watermarks, settings, this.#isAskedFor, it)),
    );
    const filters = groupsOf(queries, filterOf).map(([key, alike]) => new FilterWatch(key, alike, isSql, baselines));
    this.#lateness = inputs.map(([, alike]) => ({
      sample: new LatenessSample(alike, pipeline.lookups, windowGraceMs),
      names: new Set(alike.map(({ name }) => name)),
    }));
    this.#misdating = new MisdatingWatch(settings.timeUnit);
    const latePartitions = this.#lateness.map(({ sample }) => sample.partitions);
    this.#watchers = [this.#misdating, ...holds, ...latePartitions, ...this.#silences, this.#values, ...filters];
    const before = new Map(isSameJob ? stored?.queries.map(({ name, recent }) => [name, recent]) : []);
    this.#recent = queries.map(
      (query, at) =>
        new RecentWatch(
          query,
          () => ({ ...output.ledgerOf(at), fieldless: output.fieldlessOf(at) }),
          before.get(query.name),
        ),
    );
  }

  get baselines(): Baselines {
    return { settings: this.#settings, byKey: this.#baselines.all };
  }

  recentOf(query: number): RecentResults | undefined {
    return this.#recent[query]?.results;
  }

  /** Sees an event, before any query does. */
  see(row: Row): void {
    this.paths.see(row);
    this.#backlog?.see(row.record, row.record.timestampMs, this.#lookedAtMs);
    const { unseen } = this.#values;
    let isWanted = --this.#untilSample <= 0;
    for (let at = 0; at < unseen.length; at++) if (row.values[unseen[at] as number] !== null) isWanted = true;
    if (isWanted) this.#sample(row);
  }

  spares(): number {
    return this.paths.isDone && this.#values.unseen.length === 0 ? this.#untilSample - 1 : 0;
  }

  missed(records: RecordList, from: number, to: number): void {
    this.#untilSample -= to - from;
    const backlog = this.#backlog;
    if (backlog === undefined) return;
    for (let at = from; at < to; at++) backlog.see(records, records.timestampsMs[at] as number, this.#lookedAtMs);
  }

  /** Call it after each step of the task, once the step's dead letters are in the output. */
  update(isBehind: () => boolean): void {
    const { world, engine, output, discovery, settings } = this.#parts;
    this.#hearLetters();
    const nowMs = world.clock.now();
    if (nowMs - this.#lookedAtMs < LOOK_MS) return;
    [this.#lookedAtMs, this.#step, this.#untilSample] = [nowMs, 1, 0];
    const isCurrent = !isBehind();
    if (isCurrent && this.#backlog !== undefined) {
      for (const silence of this.#silences) silence.learnFrom(this.#backlog);
      this.#backlog = undefined;
    }
    const graces = this.#lateness.map(({ sample, names }) => ({ names, taken: sample.take() }));
    engine.queries.forEach(({ name }, at) => {
      this.#recent[at]?.update(nowMs, graces.find(({ names }) => names.has(name))?.taken);
    });
    this.symptoms = [
      ...unansweredWrites(output.destinations, nowMs),
      ...missingTopics(discovery.missing, settings),
      ...this.#watchers.flatMap((watcher) => watcher.look(nowMs, isCurrent)),
    ].slice(0, SYMPTOMS_MAX);
    const bad = this.#recent.flatMap(({ results }) =>
      [results.events, results.points].map((it) => mostlyBad(it)?.reason),
    );
    const reasons = bad.flatMap((reason, at) => (reason ? `${at} ${reason}` : []));
    this.news = [...this.symptoms.map(({ key }) => key), ...reasons].join();
  }

  #sample(row: Row): void {
    const { world, pipeline } = this.#parts;
    if (--this.#firstEventsLeft < 0) this.#step *= STEP_GROWTH;
    this.#untilSample = Math.floor(this.#step);
    const nowMs = world.clock.now();
    this.#values.sample(row, nowMs);
    const timeMs = pipeline.timeOf(row);
    if (typeof timeMs !== "number") return;
    this.#misdating.sample(timeMs, nowMs);
    for (const { sample } of this.#lateness) sample.sample(row, timeMs, nowMs);
  }

  /** They leave the output with the next checkpoint, which may come before the next look. */
  #hearLetters(): void {
    const { letters } = this.#parts.output;
    if (letters.at(-1) === this.#lastLetter) return;
    this.#lastLetter = letters.at(-1);
    for (const letter of letters.slice(-LETTERS_HEARD)) for (const recent of this.#recent) recent.hear(letter);
  }

  readonly #isAskedFor = ({ topic, name }: Partition): boolean => {
    const { world, engine, reads } = this.#parts;
    return reads(topic) && engine.wanted(world.clock.now()).some((it) => partitionName(it) === name);
  };
}
