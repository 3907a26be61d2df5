import { pick } from "../../base/event.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { type Definition, hasNoWindow, takesMeasurement } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";

/** Each measurement costs a query to InfluxDB. */
const MEASUREMENTS_MAX = 50;
const POINTS_MAX = 20_000;

/** The types of the fields that a query writes: those that it declares, and those that its points show. */
export class FieldTypes {
  /** By measurement, and then by field. The types are named as in InfluxDB. */
  readonly byMeasurement = new Map<string, Map<string, Set<string>>>();
  #points = 0;

  constructor(definition: Definition) {
    if (takesMeasurement(definition)) return;
    for (const { name, type } of compileQuery(definition).fields) this.#add(definition.measurement, name, type);
  }

  see(window: ClosedWindow): void {
    const { query } = window;
    if (!hasNoWindow(query.definition) && !query.eventNames.measurement && !query.eventNames.fields) return;
    for (const point of query.points(window)) {
      if (this.#points++ >= POINTS_MAX) return;
      // A point's own `fields` do not tell an integer from a float. Here each value but a string stands for its type.
      const parsed = point.hasFields ? parseLine(point.line, (text) => ({ type: typeOf(text) })) : null;
      const fields = Object.entries((pick(parsed, ["fields"]) ?? {}) as Record<string, string | { type: string }>);
      for (const [name, it] of fields) this.#add(point.measurement, name, typeof it === "string" ? "string" : it.type);
    }
  }

  #add(measurement: string, field: string, type: string): void {
    if (this.byMeasurement.size === MEASUREMENTS_MAX && !this.byMeasurement.has(measurement)) return;
    const fields = this.byMeasurement.get(measurement) ?? new Map<string, Set<string>>();
    this.byMeasurement.set(measurement, fields.set(field, (fields.get(field) ?? new Set<string>()).add(type)));
  }
}

/** Of a value in line protocol that is no string. */
function typeOf(text: string): string {
  if (/^[tf]/i.test(text)) return "boolean";
  return text.endsWith("i") ? "integer" : text.endsWith("u") ? "unsigned" : "float";
}
