import { Rejection, type Row } from "../../base/event.js";
import { WrittenValue } from "../../formats/decoder/typed.js";
import { quote } from "../../formats/text/text.js";
import type { Input, Sample } from "../aggregates/column.js";
import { FIELD_MARK } from "../aggregates/groups.js";
import { Key } from "../aggregates/key.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { ValueWriter } from "../aggregates/value-bytes.js";
import { type EventNames, MAX_POINT_FIELDS, tooManyNames, unusableName } from "../points/event-names.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Wildcard } from "../expressions/syntax.js";
import type { ColumnSource } from "../plan/fields.js";
import { KeyWriter } from "../points/key-writer.js";
import { EventMembers } from "../lines/members.js";
import { writtenValue } from "../lines/written-value.js";
import type { Plan } from "../plan/plan.js";
import { RowSamples } from "./row-samples.js";
import { isWildcard, matcherOf, templateOf } from "../plan/wildcards.js";

type Measure = (row: Row, timeMs: number) => Sample | Rejection;

/** Fills an input with a field's value, and says whether the aggregate can use that. */
type Fill = (input: Input, name: string, value: unknown) => boolean | Rejection;

/** A column that a wildcard feeds. */
interface Taker {
  readonly at: number;
  readonly matches: (name: string) => boolean;
  readonly fill: Fill;
  /** Those of the fields that read the column. */
  readonly templates: readonly (readonly [string, string])[];
  /** The event's fields whose names have been found sound. `EventNames` bounds them. */
  readonly known: Set<string>;
}

/** For the sampler. Its input for a wildcard's column then says only whether the filter lets the event in. */
export function withoutWildcards(sources: readonly ColumnSource[]): ColumnSource[] {
  return sources.map((source) => (source.wildcard ? { ...source, input: undefined } : source));
}

/** Makes a sample for each field of an event, and one for the aggregates that name their input. */
export class WildcardSampler {
  readonly #measureNamed: Measure;
  readonly #eventOf: Evaluate<unknown>;
  readonly #names: EventNames;
  /** The columns that no wildcard feeds. */
  readonly #namedColumns: readonly number[];
  /** One for each `EXCEPT`. */
  readonly #walks: readonly EventMembers[];
  readonly #hasTag: (name: string) => boolean;
  readonly #samples = new RowSamples();
  readonly #keys = new KeyWriter();
  readonly #series = new Key();
  readonly #inputs: readonly Input[];
  readonly #seen = new Set<string>();
  #named!: Sample;
  #fields = 0;

  constructor(
    plan: Plan,
    sources: readonly ColumnSource[],
    names: EventNames,
    named: Measure,
    event: Evaluate<unknown>,
  ) {
    this.#measureNamed = named;
    this.#eventOf = event;
    this.#names = names;
    this.#namedColumns = sources.flatMap(({ wildcard }, at) => (wildcard ? [] : [at]));
    this.#inputs = sources.map(() => ({ present: false, number: NaN, remainder: 0, key: new Key() }));
    const tags = new Set([...plan.groupBy.map(({ name }) => name), ...plan.fixedTags.keys()]);
    this.#hasTag = (name) => tags.has(name);
    const excepts = new Map(
      sources.flatMap(({ wildcard: it }) => (it ? [[JSON.stringify(it.except), it.except]] : [])),
    );
    this.#walks = Array.from(excepts, ([spelling, except]) => {
      const takers = sources.flatMap((source, at) =>
        JSON.stringify(source.wildcard?.except) === spelling ? takerOf(plan, source, at) : [],
      );
      return new EventMembers(plan, except, [], (name, value) => this.#addField(name, value, takers));
    });
  }

  measure(row: Row, timeMs: number): Sample | Rejection {
    const named = this.#measureNamed(row, timeMs);
    if (named instanceof Rejection) return named;
    this.#named = named;
    this.#fields = 0;
    this.#samples.begin();
    const event = this.#eventOf(row);
    let refusal = this.#addNamed(named);
    for (const members of this.#walks) {
      this.#seen.clear();
      refusal ??= members.walk(event, this.#hasTag);
    }
    return refusal ?? this.#samples.finish();
  }

  #addNamed(named: Sample): Rejection | undefined {
    if (this.#namedColumns.length === 0) return undefined;
    for (const input of this.#inputs) input.present = false;
    const inputs = [...this.#inputs];
    for (const at of this.#namedColumns) inputs[at] = named.inputs[at] as Input;
    return this.#samples.add(named, named.series, inputs);
  }

  #addField(name: string, value: unknown, takers: readonly Taker[]): Rejection | undefined {
    if (value === null || value === undefined) return undefined;
    const [named, inputs] = [this.#named, this.#inputs];
    for (const input of inputs) input.present = false;
    let isTaken = false;
    for (const taker of takers) {
      if (!(named.inputs[taker.at] as Input).present || !taker.matches(name)) continue;
      const input = inputs[taker.at] as Input;
      const isUsed = value instanceof Rejection ? value : taker.fill(input, name, value);
      if (isUsed === false) continue;
      const refusal = isUsed === true ? this.#refusesName(name, taker) : isUsed;
      if (refusal !== undefined) return refusal;
      isTaken = input.present = true;
    }
    if (!isTaken) return undefined;
    if (++this.#fields > MAX_POINT_FIELDS) return tooManyNames("field", MAX_POINT_FIELDS);
    if (this.#seen.has(name)) return unusableName("field", `two members give the field ${quote(name)}`);
    this.#seen.add(name);
    // The longest series leaves room for the longest name.
    this.#keys.span(named.series);
    this.#keys.encoded(FIELD_MARK + name + FIELD_MARK);
    this.#keys.finish(this.#series);
    return this.#samples.add(named, this.#series, inputs);
  }

  #refusesName(name: string, { templates, known }: Taker): Rejection | undefined {
    if (known.has(name)) return undefined;
    for (const [before, after] of templates) {
      const refusal = this.#names.refuses("field", before + name + after);
      if (refusal !== undefined) return refusal;
    }
    if (templates.length > 0) known.add(Buffer.from(name).toString());
    return undefined;
  }
}

function takerOf({ fields }: Plan, { kind, wildcard }: ColumnSource, at: number): Taker {
  const spelling = JSON.stringify(wildcard);
  const readers = fields.filter(({ expression: it }) => {
    return isWildcard(it) && it.column === kind && JSON.stringify(it.wildcard) === spelling;
  });
  const { takes } = AGGREGATE_KINDS[kind];
  const fill = takes === "value" ? valueFiller() : takes === "number" ? fillNumber : (): boolean => true;
  return { at, matches: matcherOf(wildcard as Wildcard), fill, templates: readers.map(templateOf), known: new Set() };
}

function fillNumber(input: Input, name: string, given: unknown): boolean | Rejection {
  const value = given instanceof WrittenValue ? numberIn(given.text) : given;
  if (typeof value !== "number" && typeof value !== "bigint") return false;
  input.number = Number(value);
  if (!Number.isFinite(input.number)) return writtenValue(name, value) as Rejection;
  input.remainder = typeof value === "number" ? 0 : Number(value - BigInt(input.number));
  return true;
}

function numberIn(text: string): number | bigint {
  if (!text.endsWith("i") && !text.endsWith("u")) return Number(text);
  return text.length < 16 ? Number(text.slice(0, -1)) : BigInt(text.slice(0, -1));
}

/** The column keeps the value as a line spells it, and so its type. */
function valueFiller(): Fill {
  const writer = new ValueWriter();
  return (input, name, value) => {
    const text = writtenValue(name, value);
    if (typeof text !== "string") return text ?? false;
    writer.write(text);
    if (writer.finish(input.key)) return true;
    return new Rejection("limit", `the field ${quote(name)} is too long; mend the event, or leave the field out`);
  };
}
