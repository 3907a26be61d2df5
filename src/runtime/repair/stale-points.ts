/** Finds what InfluxDB holds of a query in windows that were computed again, and that their new points lack. */
import { backoffMs } from "../../base/backoff.js";
import { sleep } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { formatNumber, formatTime } from "../../base/format.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { isSameWindowing, type WindowAssigner } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { encodeSeries } from "../../formats/line-protocol/encode.js";
import { type Definition, outerOf, repairMeasurementFor } from "../../query/plan/definition.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { compileQuery, type Point, type Query, type SeriesName } from "../../query/query.js";
import { layOut, versionAt, type VersionWindows } from "../checkpoint/definition-versions.js";
import { OutageError, type PointStore, type PointWithFields } from "../ports/point-store.js";
import { WHOLE_JOB } from "../source/routing.js";
import { ownWords } from "../status/own-words.js";
import { differingFields } from "./differing-fields.js";
import { Authorship, evidenceOf, shardFinder } from "./ownership.js";
import { type Recomputation, recompute, recomputeEvents } from "./recompute.js";
import { withRecomputesInJob } from "./recomputed-windows.js";
import { OutOfReachError } from "./stage-run.js";
import { WRITTEN_TAGS_MAX, WrittenTags } from "./written-tags.js";

/** Windows are compared once they have this many points between them, or are this many. */
const POINTS_PER_BATCH = 50_000;
const WINDOWS_PER_BATCH = 2000;

export interface StoredComparison extends Recomputation {
  readonly store: PointStore;
  /** REPAIR_MEASUREMENT, where the points go there. */
  readonly measurement?: string | undefined;
  /** From this time on points were given early. Revisions keep those up to date, though a closed window has their time. */
  readonly provisionalFromMs: number;
  /** Computes the windows of other definitions, where `recompute` itself will not do. */
  readonly compute?: typeof recompute;
  /** Without it, an outage of InfluxDB is thrown. */
  readonly waitsOutOutages?: boolean;
}

/** A window's new points, and how they stand to InfluxDB's. */
export interface ComparedWindow extends Pick<ClosedWindow, "startMs" | "endMs" | "restBy"> {
  readonly points: readonly Point[];
  /** The other definitions that may have given some of those. */
  readonly later: readonly Definition[];
  /** The query's fields that must go, by series and time. */
  readonly earlier: Map<string, readonly string[]>;
  /** These count points. */
  added: number;
  changed: number;
  deleted: number;
  /** Those that look like the query's, but that it is not known to have written. They stay. */
  unclaimed: number;
  /** Why `earlier` cannot be deleted. Nothing of the window may be written then. */
  obstacle?: string;
  /** Why InfluxDB cannot be read, so that nothing is known. */
  unreadable?: string;
}

/** A stored point with fields that the new points lack, and that the query may have written. */
interface Suspect {
  readonly key: string;
  readonly stored: PointWithFields;
  readonly fresh: Point | undefined;
  readonly fields: readonly string[];
  readonly window: ComparedWindow;
}

/** The window among whose points one of this time lies. */
export function windowOfPointAt(definition: Definition, assigner: WindowAssigner, timeMs: number): number {
  return isStampedAtEnd(definition) ? assigner.firstStampedFrom(timeMs) : assigner.firstStampedFrom(timeMs + 1) - 1;
}

/** The definition by which a repair's points are named. */
export function repairDefinition(definition: Definition, measurement = "{measurement}"): Definition {
  return { ...definition, measurement: repairMeasurementFor(measurement, definition) };
}

/** `windows` are those of `job`, oldest first. It releases their tables. */
export async function* compareWithStored(
  job: StoredComparison,
  windows: AsyncIterable<ClosedWindow>,
  signal: AbortSignal,
): AsyncGenerator<ComparedWindow, void> {
  const search = new StaleSearch(job, signal);
  let [batch, size]: [ComparedWindow[], number] = [[], 0];
  for await (const window of windows) {
    const points = search.pointsOf(window);
    window.table.release();
    const { startMs, endMs, restBy } = window;
    const later = window.later?.map(({ query }) => query.definition) ?? [];
    const counts = { added: 0, changed: 0, deleted: 0, unclaimed: 0 };
    batch.push({ startMs, endMs, restBy, points, later, earlier: new Map(), ...counts });
    if ((size += points.length) < POINTS_PER_BATCH && batch.length < WINDOWS_PER_BATCH) continue;
    yield* await search.compare(batch);
    [batch, size] = [[], 0];
  }
  if (batch.length > 0) yield* await search.compare(batch);
}

class StaleSearch {
  readonly #query: Query;
  readonly #job: StoredComparison;
  readonly #signal: AbortSignal;
  readonly #assigner: WindowAssigner;
  readonly #isOfThisShard: (series: SeriesName) => boolean;
  readonly #writtenTags: WrittenTags;
  /** By the definition's JSON. */
  readonly #authors = new Map<string, Authorship>();
  readonly #authorsByWindow = new WeakMap<ComparedWindow, readonly Authorship[]>();
  /** The versions of another shape, whose windows may have their points among these. */
  readonly #reshaped: readonly VersionWindows[];
  /** Of those that come from events, it searches the ones that it has met. */
  readonly #measurements = new Set<string>();
  #unreadable: string | undefined;

  constructor(job: StoredComparison, signal: AbortSignal) {
    const { definition, share = WHOLE_JOB } = job;
    this.#query = compileQuery(repairDefinition(definition, job.measurement));
    this.#job = job;
    this.#signal = signal;
    this.#assigner = assignerOf(definition);
    const shardOf = shardFinder(compileQuery(definition), share.count, this.#query.definition.measurement);
    this.#isOfThisShard = (series) => shardOf(series) === share.index;
    this.#writtenTags = new WrittenTags(job.control.writtenTags);
    this.#reshaped = layOut(job.versions).filter((it) => !isSameWindowing(it.definition, definition));
    if (!this.#query.eventNames.measurement) this.#measurements.add(this.#query.definition.measurement);
  }

  /** Where two definitions have given the same point, it is the later one's. */
  pointsOf(window: ClosedWindow): Point[] {
    const points = [...this.#query.points(window)];
    if (window.later === undefined) return points;
    const later = window.later.flatMap((it) => [...this.#authorOf(it.query.definition).query.points(it)]);
    return [...new Map([...points, ...later].map((it) => [`${it.series} ${it.timeMs}`, it])).values()];
  }

  async compare(batch: ComparedWindow[]): Promise<ComparedWindow[]> {
    let suspects: Suspect[] = [];
    try {
      if (this.#unreadable === undefined) suspects = await this.#patiently(() => this.#read(batch));
    } catch (error) {
      if (!(error instanceof HaltError) || error instanceof OutageError) throw error;
      this.#unreadable = error.message;
    }
    if (this.#unreadable !== undefined) return batch.map((it) => ({ ...it, unreadable: this.#unreadable }));
    await this.#findAuthors(batch, suspects);
    const stale = suspects.filter((suspect) => this.#claim(suspect));
    // One look serves all, unless something is in the way.
    if ((await this.#obstacleTo(stale)) === undefined) return batch;
    for (const window of batch) window.obstacle ??= await this.#obstacleTo(stale.filter((it) => it.window === window));
    return batch;
  }

  async #read(batch: readonly ComparedWindow[]): Promise<Suspect[]> {
    const { definition, store } = this.#job;
    const fresh = new Map<string, Point>();
    for (const window of batch) {
      const points = window.points.filter(({ hasFields }) => hasFields);
      [window.added, window.changed] = [points.length, 0];
      for (const point of points) fresh.set(`${point.series} ${point.timeMs}`, point);
      for (const point of points) this.#measurements.add(point.measurement);
      for (const { query } of window.later.map((it) => this.#authorOf(it))) {
        if (!query.eventNames.measurement) this.#measurements.add(query.definition.measurement);
      }
    }
    const windows = new Map(batch.map((it) => [this.#assigner.firstStartingFrom(it.startMs), it]));
    const suspects: Suspect[] = [];
    for (const measurement of this.#measurements) {
      for (const span of this.#spansOf([...windows.keys()])) {
        for await (const stored of store.points(
          { destination: definition.destination, measurement, ...span },
          this.#signal,
        )) {
          const window = windows.get(windowOfPointAt(definition, this.#assigner, stored.timeMs)) as ComparedWindow;
          const key = `${encodeSeries(measurement, stored.tags)} ${stored.timeMs}`;
          const point = fresh.get(key);
          const fields = this.#suspectFields(stored, point, window);
          if (fields.length > 0) suspects.push({ key, stored, fresh: point, fields, window });
        }
      }
    }
    return suspects;
  }

  /** Also counts the point. */
  #suspectFields(stored: PointWithFields, fresh: Point | undefined, window: ComparedWindow): string[] {
    const values = fresh?.fields ?? {};
    if (fresh !== undefined) {
      window.added--;
      if (differsIn(values, stored)) window.changed++;
    } else {
      if (stored.timeMs >= this.#job.provisionalFromMs) return [];
      const isLater = window.later.some((it) => this.#authorOf(it).query.definition.measurement === stored.measurement);
      if (!isLater && !this.#isOfThisShard(stored)) return [];
      if (window.restBy === "unknown" || this.#isOfAnotherVersion(stored.timeMs)) return [];
    }
    const lacking = Object.keys(stored.fields).filter((name) => !Object.hasOwn(values, name));
    if (lacking.length === 0) return lacking;
    const authors = this.#authorsOf(window);
    return lacking.filter((name) => authors.some((author) => author.mayHaveWritten(stored, name)));
  }

  /** Reads the batch's records once more for each definition that may have written a suspect, and is not known to. */
  async #findAuthors(batch: readonly ComparedWindow[], suspects: readonly Suspect[]): Promise<void> {
    if (suspects.length === 0) return;
    const { definition, reading, settings, control, share = WHOLE_JOB, compute = recompute } = this.#job;
    for (const author of this.#authors.values()) author.forgetIfFull();
    for (const { points, later } of batch) for (const it of [definition, ...later]) this.#authorOf(it).see(points);
    const starts = new Set(batch.map(({ startMs }) => startMs));
    const own = this.#job.lineage.filter(([startMs]) => starts.has(startMs));
    const job = {
      ...this.#job,
      reading: { ...reading, lookup: undefined },
      settings: { ...settings, maxGroups: share.count * settings.maxGroups },
      control: { ...control, dependencies: [] },
      share: undefined,
    };
    // The latest first, and today's last: an earlier definition is the likelier.
    for (const author of [...this.#authors.values()].reverse()) {
      const isOpen = ({ stored, fields, window }: Suspect): boolean =>
        this.#authorsOf(window).includes(author) &&
        fields.some((name) => author.mayHaveWritten(stored, name) && !this.#isClaimed(stored, name, window));
      const open = suspects.filter(isOpen);
      if (open.length === 0) continue;
      // A recompute has traced too few windows to warm an earlier definition's stages.
      const plain = author === this.#authorOf(definition) ? undefined : author.everySeries(definition);
      const widened = plain ?? author.everyGroup(definition);
      const query = compileQuery(widened);
      const show = async (windows: AsyncIterable<ClosedWindow>): Promise<void> => {
        for await (const window of windows) {
          author.see(query.points(window));
          window.table.release();
        }
      };
      const before = query.eventNames.fields ? this.#filledFrom(widened, open) : [];
      const lineage = [...new Map([...before, ...own])].sort((a, b) => a[0] - b[0]);
      try {
        await show(compute({ ...job, definition: widened, lineage }, this.#signal));
      } catch (error) {
        // An earlier outer query cannot do without its stages. Only its remembered tags vouch for its points then.
        if (!(error instanceof OutOfReachError) || author === this.#authorOf(definition)) throw error;
      }
      if (plain !== undefined) await show(this.#beside({ ...job, definition: plain }, open.filter(isOpen), author));
    }
  }

  /** The windows whose events may have made the suspects, as their recompute has traced them, also outside its range. */
  async *#beside(
    job: Recomputation,
    suspects: readonly Suspect[],
    author: Authorship,
  ): AsyncGenerator<ClosedWindow, void> {
    const { beforeMs, afterMs } = evidenceOf(author.query.definition, job.definition);
    if (beforeMs === 0) return;
    const starts = [...new Set(suspects.map(({ window }) => window.startMs))];
    for (const version of new Set(starts.map((startMs) => versionAt(job.versions, startMs)))) {
      if (version?.recomputed === undefined) continue;
      const own = starts.filter((startMs) => versionAt(job.versions, startMs) === version);
      const asked = { fromMs: Math.min(...own), toMs: Math.max(...own) + 1 };
      const { closed } = job.closed.recomputedLineage ? job : await withRecomputesInJob(job, this.#signal, asked);
      const traced = closed.recomputedLineage?.get(version.recomputed.run) ?? [];
      const { longestMs } = this.#assigner;
      const lineage = traced.filter(
        ([startMs]) => startMs > asked.fromMs - beforeMs - longestMs && startMs < asked.toMs + afterMs + longestMs,
      );
      const versions = [{ ...version, fromMs: null }];
      if (lineage.length > 0)
        yield* recomputeEvents({ ...job, closed, versions, lineage, givesBetween: true }, this.#signal);
    }
  }

  /** A filled point has the wildcard's fields of the point before it, which its own window's events may not give. */
  #filledFrom(definition: Definition, suspects: readonly Suspect[]): WindowLineage[] {
    const outer = outerOf(definition);
    if (outer.fill === undefined) return [];
    const [{ versions }, stamps] = [this.#job, assignerOf(outer)];
    return suspects.flatMap(({ stored, window }): WindowLineage[] => {
      const beforeMs = stamps.stamp(stamps.firstStampedFrom(stored.timeMs) - 1);
      const startMs = this.#assigner.start(windowOfPointAt(definition, this.#assigner, beforeMs));
      return versionAt(versions, startMs) === versionAt(versions, window.startMs) ? [[startMs, []]] : [];
    });
  }

  /** Marks what the query has written of the suspect for deletion, and says whether there is any. */
  #claim({ key, stored, fresh, fields, window }: Suspect): boolean {
    const stale = fields.filter((name) => this.#isClaimed(stored, name, window));
    const replaced = versionAt(this.#job.versions, window.startMs)?.replaced ?? [];
    const mayBeOwn = (name: string): boolean =>
      replaced.some((it) => this.#authorOf(it).mayHaveForgotten(stored, name));
    if (fields.some((name) => !stale.includes(name) && mayBeOwn(name))) {
      window.obstacle =
        `a point at ${formatTime(stored.timeMs)} may be an earlier definition's or another writer's, and Weir ` +
        `remembers only the last ${formatNumber(WRITTEN_TAGS_MAX)} values of the tags that tell`;
    }
    if (stale.length === 0) {
      if (fresh === undefined) window.unclaimed++;
      return false;
    }
    const values = fresh?.fields ?? {};
    window.earlier.set(key, stale);
    if (fresh === undefined) window.deleted++;
    else if (!differsIn(values, stored)) window.changed++;
    if (Object.keys(stored.fields).some((name) => !stale.includes(name) && !Object.hasOwn(values, name))) {
      window.obstacle = `a point at ${formatTime(stored.timeMs)} has another writer's fields too, which would go with it`;
    }
    return true;
  }

  #isClaimed(stored: PointWithFields, field: string, window: ComparedWindow): boolean {
    return this.#authorsOf(window).some((author) => author.hasWritten(stored, field));
  }

  async #obstacleTo(stale: readonly Suspect[]): Promise<string | undefined> {
    if (stale.length === 0) return undefined;
    const { store, definition } = this.#job;
    const points = stale.map(({ stored }) => stored);
    return this.#patiently(() => store.obstacleToDeleting(definition.destination, points, this.#signal));
  }

  #authorsOf(window: ComparedWindow): readonly Authorship[] {
    const { definition, versions } = this.#job;
    const authors =
      this.#authorsByWindow.get(window) ??
      [definition, ...window.later, ...(versionAt(versions, window.startMs)?.replaced ?? [])].map((it) =>
        this.#authorOf(it),
      );
    this.#authorsByWindow.set(window, authors);
    return authors;
  }

  #authorOf(definition: Definition): Authorship {
    const { settings, measurement } = this.#job;
    const key = JSON.stringify(definition);
    const author =
      this.#authors.get(key) ??
      new Authorship(repairDefinition(definition, measurement), settings.enrichAs, this.#writtenTags);
    this.#authors.set(key, author);
    return author;
  }

  #isOfAnotherVersion(timeMs: number): boolean {
    return this.#reshaped.some(({ definition, assigner, firstWhole, ownEnd }) => {
      const window = windowOfPointAt(definition, assigner, timeMs);
      return window >= firstWhole && window < ownEnd && (hasOwnTimes(definition) || assigner.stamp(window) === timeMs);
    });
  }

  /** The times of the points of each run of these windows. */
  #spansOf(windows: readonly number[]): { fromMs: number; toMs: number }[] {
    const startOf = (window: number): number =>
      isStampedAtEnd(this.#job.definition) ? this.#assigner.stamp(window - 1) + 1 : this.#assigner.stamp(window);
    const spans: { fromMs: number; toMs: number }[] = [];
    for (const window of windows) {
      const [last, fromMs, toMs] = [spans.at(-1), startOf(window), startOf(window + 1)];
      if (last?.toMs === fromMs) last.toMs = toMs;
      else spans.push({ fromMs, toMs });
    }
    return spans;
  }

  async #patiently<T>(ask: () => Promise<T>): Promise<T> {
    const { reading, settings, waitsOutOutages } = this.#job;
    for (let failures = 1; ; failures++) {
      try {
        return await ask();
      } catch (error) {
        if (!(error instanceof OutageError) || waitsOutOutages !== true) throw error;
        const why = ownWords({ about: "influxdb", message: error.message });
        if (failures === 1) reading.report({ kind: "notice", message: `Closed windows wait to be repaired: ${why}.` });
      }
      await sleep(
        reading.clock,
        backoffMs(failures, settings.retryFreqMs, settings.retryMaxMs, reading.clock),
        this.#signal,
      );
    }
  }
}

function isStampedAtEnd(definition: Definition): boolean {
  return definition.windowTimestamp === "end" && !hasOwnTimes(definition);
}

function differsIn(values: Point["fields"], { fields }: PointWithFields): boolean {
  return differingFields(values, fields).some((name) => Object.hasOwn(values, name));
}
