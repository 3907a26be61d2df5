import { type Path, Rejection, type Row, type Value } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import { batchOf, type StoredRecord, storeRecord } from "../../base/record.js";
import { TextSpan } from "../../base/text-span.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { MemberWatch, nearestPath, PathWatch } from "../../formats/decoder/path-watch.js";
import { keyWithMembers } from "../../formats/keys/key.js";
import { unlikelyEpoch } from "../../formats/time/epoch.js";
import { timeOptionsOf } from "../../query/definition.js";
import { formatKeyPath, formatPath } from "../../query/expressions/format.js";
import { toNumeric } from "../../query/expressions/values.js";
import type { Query } from "../../query/query.js";
import type { Reading } from "../ports/world.js";
import type { Pipeline } from "./pipeline.js";

const SAMPLES = 20;

/** A path has had its chance after this many events, or this long after the first. */
const PATIENCE_EVENTS = 1000;
const PATIENCE_MS = 30_000;

/** Says once which of a job's paths no event has, and which were probably meant, and where a time looks misread. */
export class PathCheck {
  readonly #reading: Reading;
  readonly #watch: PathWatch;
  readonly #keys: MemberWatch;
  readonly #lookupName: string | undefined;
  readonly #answers: MemberWatch;
  readonly #elements: readonly (readonly [Query, MemberWatch])[];
  readonly #query: Query;
  #unlikely: ReturnType<typeof unlikelyEpoch>;
  #samples: StoredRecord[] = [];
  #dueAtMs = Infinity;
  #done = false;

  constructor(reading: Reading, pipeline: Pipeline) {
    this.#reading = reading;
    const [query] = pipeline.queries;
    this.#query = query;
    this.#watch = new PathWatch(query.paths);
    this.#keys = new MemberWatch(query.keyPaths.filter((path) => path.length > 0));
    const unnesting = pipeline.queries.filter(({ elementPaths }) => elementPaths.length > 0);
    this.#elements = unnesting.map((each) => [each, new MemberWatch(each.elementPaths)]);
    this.#lookupName = pipeline.lookups?.as;
    const intoAnswer = query.paths.filter((path) => path.length > 0 && path[0] === this.#lookupName);
    this.#answers = new MemberWatch(intoAnswer.map((path) => path.slice(1)));
    if (pipeline.lookups !== undefined) pipeline.lookups.enricher.onFound = this.#answers.see;
  }

  readonly see = (row: Row): void => {
    if (this.#done) return;
    this.#watch.see(row);
    for (const [query, watch] of this.#elements) if (watch.isWaiting) query.showElements?.(row, watch.see);
    // Keys that cannot be read have their dead letters.
    const key = this.#keys.isWaiting ? keyWithMembers(row, this.#query.paths.length) : null;
    if (!(key instanceof Rejection)) this.#keys.see(key);
    if (this.#watch.events <= PATIENCE_EVENTS) this.#unlikely ??= unlikelyTime(this.#query, row);
    if (this.#samples.length === 0) this.#dueAtMs = this.#reading.clock.now() + PATIENCE_MS;
    if (this.#samples.length < SAMPLES) this.#samples.push(storeRecord(row.record, row.bytes()));
  };

  get isDue(): boolean {
    // Answers come later than their events, so they get the whole time.
    const hasSeenEnough = this.#watch.events >= PATIENCE_EVENTS && !this.#answers.isWaiting;
    return !this.#done && (hasSeenEnough || this.#reading.clock.now() >= this.#dueAtMs);
  }

  async report(signal: AbortSignal): Promise<void> {
    if (this.#done || this.#watch.events === 0) return;
    this.#done = true;
    if (this.#unlikely !== undefined) {
      const message = `The number at ${this.#query.definition.timeField} is read as a time in ${this.#unlikely.year}.`;
      this.#reading.report({ kind: "notice", message, remedy: this.#unlikely.remedy });
    }
    const unmatched = this.#watch.unmatched().filter((path) => path.length > 0 && path[0] !== this.#lookupName);
    const samples = unmatched.length > 0 ? await this.#wholeSamples(signal) : [];
    this.#samples = [];
    for (const path of unmatched) {
      const message = `No event has a value at ${formatPath(path)} (of ${formatCount(this.#watch.events, "event")}).`;
      this.#reading.report({ kind: "notice", message, remedy: remedyFor(nearestPath(path, samples)) });
    }
    for (const [path, nearest] of this.#keys.finish()) {
      const message = `No event has a value at ${formatKeyPath(path)} (of ${formatCount(this.#watch.events, "event")}).`;
      this.#reading.report({ kind: "notice", message, remedy: remedyFor(nearest, formatKeyPath) });
    }
    const inElements = new Map(
      this.#elements.flatMap(([, watch]) => watch.finish()).map(([path, nearest]) => [formatPath(path), nearest]),
    );
    for (const [path, nearest] of inElements) {
      const message = `No row has a value at ${path} (of ${formatCount(this.#watch.events, "event")}).`;
      this.#reading.report({ kind: "notice", message, remedy: remedyFor(nearest) });
    }
    const lookups = formatCount(this.#answers.seen, "look-up");
    const inAnswer = (path: Path): Path => [String(this.#lookupName), ...path];
    for (const [path, nearest] of this.#answers.finish()) {
      const message = `No answer has a value at ${formatPath(inAnswer(path))} (of ${lookups}).`;
      this.#reading.report({ kind: "notice", message, remedy: remedyFor(nearest && inAnswer(nearest)) });
    }
  }

  async #wholeSamples(signal: AbortSignal): Promise<Value[]> {
    const decoder = await this.#reading.openDecoder([[]], { clock: this.#reading.clock, problem: () => undefined });
    await decoder.prepare?.(batchOf(this.#samples), signal);
    const events: Value[] = [];
    const visitor = {
      event: (row: Row): void => void events.push(row.values[0] ?? null),
      fault: (): void => undefined,
    };
    for (const record of this.#samples) decodeStored(decoder, record, 0, visitor);
    return events;
  }
}

function unlikelyTime(query: Query, row: Row): ReturnType<typeof unlikelyEpoch> {
  const { unit, format } = timeOptionsOf(query.definition.input);
  if (unit !== "auto" || format !== "auto" || query.timeIsInMs) return undefined;
  const time = query.time(row);
  if (time instanceof Rejection) return undefined;
  const number = toNumeric(time instanceof TextSpan ? time.text() : time);
  return number === null || number === undefined ? undefined : unlikelyEpoch(Number(number));
}

function remedyFor(nearest: Path | undefined, spell = formatPath): string {
  if (nearest === undefined) return "Check its spelling, unless it is rare.";
  // The last step is like the job's own. One on the way there may be a map's key, such as an address or a number.
  const isPlain = nearest.slice(0, -1).every((step) => typeof step === "number" || /^[\p{L}_$]+\d?$/u.test(step));
  if (isPlain) return `Did you mean ${spell(nearest)}?`;
  return `Did you mean a path that ends in ${formatPath(nearest.slice(-1))}? \`weir check\` names it.`;
}
