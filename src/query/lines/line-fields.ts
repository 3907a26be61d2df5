/** The fields of a point that is made of one event. */
import { type Path, Rejection } from "../../base/event.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { escapeKey, MAX_STRING_FIELD_BYTES } from "../../formats/line-protocol/encode.js";
import { type LineBuffer, FixedText } from "../../formats/line-protocol/line-buffer.js";
import type { PlainLine } from "../../formats/line-protocol/scanner.js";
import { quote } from "../../formats/text/text.js";
import { type EventNames, MAX_POINT_FIELDS, tooManyNames, unusableName } from "../points/event-names.js";
import { EventMembers } from "./members.js";
import type { Plan } from "../plan/plan.js";
import { type JsonShape, ShapedEvent } from "../../formats/json/shape.js";
import { ByShape } from "./by-shape.js";
import type { HasTag } from "./line-series.js";
import { type ShapedField, writeShaped } from "./shaped-fields.js";
import { writtenValue } from "./written-value.js";

const COMMA = 0x2c;
/** No text in an event of this size is too long for a field. */
const COPIED_BYTES_MAX = MAX_STRING_FIELD_BYTES;

interface Field {
  /** `name=` */
  readonly prefix: string;
  /** The number of the last point that had it. */
  point: number;
}

/** The fields that `*` stands for. */
export class EveryField {
  readonly #names: EventNames;
  readonly #members: EventMembers;
  /** No more than `names` takes. */
  readonly #fields = new Map<string, Field>();
  /** Null for a shape with a name that is refused, unless its value is null. */
  readonly #ofJson = new ByShape<readonly ShapedField[] | null>();
  /** Whether the fields of such a line are passed on just as it has them, as most are. */
  readonly #areAsWritten = new ByShape<boolean>();
  #point = 0;
  #pairs: string[] = [];
  #hasTag: HasTag = () => false;

  /** `taken` are the names of the query's own fields. */
  constructor(names: EventNames, plan: Plan, except: readonly Path[], taken: readonly string[]) {
    this.#names = names;
    this.#members = new EventMembers(plan, except, taken, (name, value) => this.#add(name, value));
  }

  /**
   * Writes each field with a comma before it. `hasTag` must be the same for all events of one shape. `elements` are those
   * of a row of `UNNEST`, by their names.
   */
  write(event: unknown, hasTag: HasTag, elements: object | undefined, out: LineBuffer): Rejection | undefined {
    if (elements === undefined) {
      if (event instanceof WrittenPoint) return this.#writePoint(event, hasTag, out);
      if (event instanceof ShapedEvent && event.shape !== undefined && event.end - event.start <= COPIED_BYTES_MAX) {
        const fields = this.#shapedFields(event.shape, hasTag);
        if (fields !== null) return writeShaped(event, fields, out);
      }
    }
    return this.#walk(event, hasTag, elements) ?? this.#writePairs(out);
  }

  /** Whether it has found that it would copy the fields of this line. */
  copies({ shape, start, end }: PlainLine): boolean {
    return end - start <= COPIED_BYTES_MAX && this.#areAsWritten.get(shape) === true;
  }

  #writePoint(point: WrittenPoint, hasTag: HasTag, out: LineBuffer): Rejection | undefined {
    const { line } = point;
    const isPlain = typeof line !== "string";
    if (isPlain && this.copies(line)) {
      out.byte(COMMA);
      return void out.copy(line.view, line.seriesEnd + 1, line.fieldsEnd);
    }
    const refusal = this.#walk(point, hasTag);
    if (refusal === undefined && isPlain && this.#areAsWritten.get(line.shape) === undefined) {
      const written = line.bytes.toString("latin1", line.seriesEnd + 1, line.fieldsEnd);
      this.#areAsWritten.set(line.shape, this.#pairs.join(",") === written);
    }
    return refusal ?? this.#writePairs(out);
  }

  /** The plain way, which serves any event. It leaves the fields in `#pairs`. */
  #walk(event: unknown, hasTag: HasTag, elements?: object): Rejection | undefined {
    this.#point++;
    this.#pairs = [];
    this.#hasTag = hasTag;
    return this.#members.walk(event, hasTag) ?? (elements && this.#members.walkElements(elements, hasTag));
  }

  #writePairs(out: LineBuffer): undefined {
    if (this.#pairs.length > 0) out.text(`,${this.#pairs.join(",")}`);
    return undefined;
  }

  #shapedFields(shape: JsonShape, hasTag: HasTag): readonly ShapedField[] | null {
    const known = this.#ofJson.get(shape);
    if (known !== undefined) return known;
    if (this.#walk(shape.numbered, hasTag) !== undefined) return this.#ofJson.set(shape, null);
    const fields = this.#pairs.map((pair) => {
      const end = pair.lastIndexOf("=");
      const name = pair.slice(0, end).replace(/\\([, =])/g, "$1");
      return { name, prefix: new FixedText(`,${pair.slice(0, end + 1)}`), hole: Number(pair.slice(end + 1)) };
    });
    return this.#ofJson.set(shape, fields);
  }

  #add(name: string, value: unknown): Rejection | undefined {
    const text = writtenValue(name, value);
    if (typeof text !== "string") return text;
    if (this.#pairs.length === MAX_POINT_FIELDS) return tooManyNames("field", MAX_POINT_FIELDS);
    if (this.#hasTag(name)) return unusableName("field", `a tag and a field are both named ${quote(name)}`);
    const field = this.#fields.get(name) ?? this.#learn(name);
    if (field instanceof Rejection) return field;
    if (field.point === this.#point) return unusableName("field", `two members give the field ${quote(name)}`);
    field.point = this.#point;
    this.#pairs.push(field.prefix + text);
    return undefined;
  }

  #learn(given: string): Field | Rejection {
    const refusal = this.#names.refuses("field", given);
    if (refusal !== undefined) return refusal;
    const name = Buffer.from(given).toString();
    const field = { prefix: [escapeKey(name), "="].join(""), point: 0 };
    this.#fields.set(name, field);
    return field;
  }
}
