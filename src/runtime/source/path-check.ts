import { type Path, Rejection, type Row, type Value } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import { batchOf, type StoredRecord, storeRecord } from "../../base/record.js";
import { resolveSpan } from "../../base/text-span.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { MemberWatch, nearestPath, PathWatch } from "../../formats/decoder/path-watch.js";
import { keyWithMembers } from "../../formats/keys/key.js";
import { unlikelyEpoch } from "../../formats/time/epoch.js";
import { type Definition, timeOptionsOf } from "../../query/plan/definition.js";
import { formatKeyPath, formatPath } from "../../query/expressions/format.js";
import { CLAUSE_WORDS } from "../../query/expressions/syntax.js";
import { toNumeric } from "../../query/expressions/values.js";
import { pathUsesOf, spellMember } from "../../query/plan/path-uses.js";
import type { Query } from "../../query/query.js";
import type { Reading } from "../ports/world.js";
import { definitionsIn, type Pipeline } from "./pipeline.js";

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
  readonly #definitions: readonly Definition[];
  readonly #mayQuote: boolean;
  #unlikely: ReturnType<typeof unlikelyEpoch>;
  readonly #samples: StoredRecord[] = [];
  #dueAtMs = Infinity;
  #done = false;

  /** Only a command's output may quote events, and no job's log. */
  constructor(reading: Reading, pipeline: Pipeline, { mayQuote = false } = {}) {
    this.#mayQuote = mayQuote;
    this.#reading = reading;
    const [query] = pipeline.queries;
    this.#query = query;
    this.#definitions = definitionsIn(pipeline);
    this.#watch = new PathWatch(query.paths);
    this.#keys = new MemberWatch(query.keyPaths.filter((path) => path.length > 0));
    const unnesting = pipeline.queries.filter(({ elementPaths }) => elementPaths.length > 0);
    this.#elements = unnesting.map((each) => [each, new MemberWatch(each.elementPaths)]);
    this.#lookupName = pipeline.lookups?.as;
    const intoAnswer = query.paths.filter((path) => path.length > 0 && path[0] === this.#lookupName);
    this.#answers = new MemberWatch(intoAnswer.map((path) => path.slice(1)));
    pipeline.lookups?.enricher.onFound.push(this.#answers.see);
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

  /** With `watched`, the job goes on, and its verdict will say whether a path is a fault or just rare. */
  async report(signal: AbortSignal, watched = false): Promise<void> {
    if (this.#done || this.#watch.events === 0) return;
    this.#done = true;
    if (this.#unlikely !== undefined) {
      const message = `The number at ${this.#query.definition.timeField} is read as a time in ${this.#unlikely.year}.`;
      this.#reading.report({ kind: "notice", message, remedy: this.#unlikely.remedy });
    }
    const unmatched = await this.#unmatched(signal);
    if (unmatched.size === 0) return;
    const uses = this.#definitions.flatMap(pathUsesOf).map(({ members }) => members.map(spellMember));
    for (const [name, { subject, among, remedy }] of unmatched) {
      const own = uses.filter((names) => names.includes(name));
      // One living path is all that a coalesce needs.
      if (own.length > 0 && own.every((names) => names.some((other) => !unmatched.has(other)))) continue;
      const message = `No ${subject} has a value at ${name} (of ${among}).`;
      this.#reading.report({ kind: "notice", message, remedy, watched });
    }
  }

  /** By their spellings. */
  async #unmatched(signal: AbortSignal): Promise<Map<string, { subject: string; among: string; remedy: string }>> {
    const inEvents = this.#watch.unmatched().filter((path) => path.length > 0 && path[0] !== this.#lookupName);
    const records = this.#samples.splice(0);
    const samples = inEvents.length > 0 ? [...(await wholeEvents(this.#reading, records, signal)).values()] : [];
    const [events, lookups] = [formatCount(this.#watch.events, "event"), formatCount(this.#answers.seen, "look-up")];
    const entry = (subject: string, among: string, spell = formatPath) => {
      return ([path, nearest]: readonly [Path, Path | undefined]) => {
        const remedy =
          nearest === undefined ? "Check its spelling, unless it is rare." : guessAt(nearest, spell, this.#mayQuote);
        return [spell(path), { subject, among, remedy }] as const;
      };
    };
    const inAnswer = (path: Path): Path => [String(this.#lookupName), ...path];
    return new Map([
      ...inEvents.map((path) => [path, nearestPath(path, samples)] as const).map(entry("event", events)),
      ...this.#keys.finish().map(entry("event", events, formatKeyPath)),
      ...this.#elements.flatMap(([, watch]) => watch.finish()).map(entry("row", events)),
      ...this.#answers
        .finish()
        .map(([path, nearest]) => [inAnswer(path), nearest && inAnswer(nearest)] as const)
        .map(entry("answer", lookups)),
    ]);
  }
}

/** Decodes all of each event, and not just the job's paths. */
export async function wholeEvents(
  reading: Reading,
  records: readonly StoredRecord[],
  signal: AbortSignal,
): Promise<Map<StoredRecord, Value>> {
  const decoder = await reading.openDecoder([[]], { clock: reading.clock, problem: () => undefined });
  if (records.length > 0) await decoder.prepare?.(batchOf(records), signal);
  const events = new Map<StoredRecord, Value>();
  for (const record of records) {
    const event = (row: Row): void => void events.set(record, row.values[0] ?? null);
    decodeStored(decoder, record, 0, { event, fault: () => undefined });
  }
  return events;
}

function unlikelyTime(query: Query, row: Row): ReturnType<typeof unlikelyEpoch> {
  const { unit, format } = timeOptionsOf(query.definition.input);
  if (unit !== "auto" || format !== "auto" || query.timeIsInMs) return undefined;
  const time = query.time(row);
  if (time instanceof Rejection) return undefined;
  const number = toNumeric(resolveSpan(time));
  return number === null || number === undefined ? undefined : unlikelyEpoch(Number(number));
}

export function guessAt(nearest: Path, spell: (path: Path) => string, mayQuote = false): string {
  // The last step is like the job's own. One on the way there may be a map's key, such as an address or a number.
  const isPlain = nearest.slice(0, -1).every((step) => typeof step === "number" || /^[\p{L}_$]+\d?$/u.test(step));
  // In brackets, a member such as `from` does for SQL too.
  const inBrackets = (word: string): string => (CLAUSE_WORDS.has(word.toLowerCase()) ? `['${word}']` : word);
  if (isPlain || mayQuote) return `Did you mean ${spell(nearest).replace(/^\w+(?=$|[.[])/, inBrackets)}?`;
  return `Did you mean a path that ends in ${formatPath(nearest.slice(-1))}? \`weir check\` names it.`;
}
