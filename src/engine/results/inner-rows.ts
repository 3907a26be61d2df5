import { type Path, type Row, rowAt, type Value } from "../../base/event.js";
import type { Point, Query } from "../../query/query.js";

type Read = (point: Point, tags: Point["tags"]) => Value;

/** Gives an inner query's points to the outer query as rows. Its record has the row's time, and nothing else. */
export class InnerRows {
  readonly #reads: readonly Read[];
  readonly #record = {
    ...{ topic: "", partition: 0, offset: 0, timestampMs: 0 },
    ...{ bytes: Buffer.alloc(0), valueStart: 0, valueEnd: 0, key: (): null => null, headers: (): [] => [] },
  };
  readonly #row: Row = rowAt(this.#record, 0, []);

  constructor(inner: Query, outer: Query) {
    this.#reads = outer.paths.map((path) => readOf(path, inner, outer));
  }

  /** It is valid until the next call. */
  rowOf(point: Point): Row {
    const { tags } = point;
    this.#record.timestampMs = point.timeMs;
    this.#reads.forEach((read, at) => (this.#row.values[at] = read(point, tags)));
    return this.#row;
  }
}

function readOf([step]: Path, inner: Query, outer: Query): Read {
  // A wildcard reads the whole row, `GROUP BY *` its tags and `:MEASUREMENT` its measurement.
  const isLikeLine = outer.eventNames.tags || outer.eventNames.measurement;
  if (step === undefined) return ({ fields }) => (isLikeLine ? { fields } : fields);
  const name = String(step);
  if (name === "tags" && outer.eventNames.tags) return (_, tags) => tags;
  if (name === "measurement" && outer.eventNames.measurement) return (point) => point.measurement;
  const at = inner.eventNames.fields ? -1 : inner.fieldNames.indexOf(name);
  if (at >= 0) return ({ values }) => values[at] ?? null;
  return (point, tags) => ownMember(tags, name) ?? (inner.eventNames.fields ? ownMember(point.fields, name) : null);
}

function ownMember(members: Readonly<Record<string, Value>>, name: string): Value {
  return Object.hasOwn(members, name) ? (members[name] as Value) : null;
}
