/** The measurements, tags and fields whose names come from events. */
import { Rejection, type Value } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import { compareKeys, encodeTagValue, nameFault } from "../../formats/line-protocol/encode.js";
import { measurementFor } from "../plan/definition.js";
import type { Plan } from "../plan/plan.js";

/** How many such names one query takes while a task runs. InfluxDB keeps each for good. */
const MAX_EVENT_NAMES = 10_000;
/** How many tags and fields one point may take from its event. */
const MAX_POINT_TAGS = 256;
export const MAX_POINT_FIELDS = 2000;

const MESSAGE_CHARS_MAX = 300;
const WAYS_OUT = {
  measurement: "mend the event, or name the measurement in INTO",
  tag: "mend the event, or name the tags in GROUP BY",
  field: "mend the event, or leave it out with * EXCEPT (…)",
} as const;

type Kind = keyof typeof WAYS_OUT;

/** A tag's name, and its value as InfluxDB will hold it. */
export type TagPair = readonly [name: string, value: string];

export function unusableName(kind: Kind, fault: string): Rejection {
  return new Rejection("type", `${truncate(fault, MESSAGE_CHARS_MAX)}; ${WAYS_OUT[kind]}`);
}

export function tooManyNames(kind: Kind, limit: number): Rejection {
  return new Rejection("limit", `the event has more than the ${limit} ${kind}s of one point; ${WAYS_OUT[kind]}`);
}

/** Checks the names that one query takes from events, and bounds their number. */
export class EventNames {
  readonly #template: string;
  /** The query's own tags take the place of an event's of their name. */
  readonly #tags: ReadonlySet<string>;
  readonly #fields: ReadonlySet<string>;
  readonly #known = { measurement: new Set<string>(), tag: new Set<string>(), field: new Set<string>() };
  #count = 0;

  constructor({ measurement, groupBy, fixedTags, fields }: Plan) {
    this.#template = measurement;
    this.#tags = new Set([...groupBy.map(({ name }) => name), ...fixedTags.keys()]);
    this.#fields = new Set(fields.map(({ name }) => name));
  }

  /** Takes the name, or says why not. A measurement is the event's own, which may be only a part of the point's. */
  refuses(kind: Kind, name: string): Rejection | undefined {
    if (this.#known[kind].has(name)) return undefined;
    const fault = nameFault(kind, kind === "measurement" ? measurementFor(this.#template, name) : name);
    if (fault !== undefined) return unusableName(kind, fault);
    if (kind === "tag" && this.#fields.has(name)) {
      return unusableName(kind, `a tag and a field are both named ${JSON.stringify(name)}`);
    }
    if (this.#count === MAX_EVENT_NAMES) {
      const problem = `the query has taken its limit of ${MAX_EVENT_NAMES} names from events, and this ${kind}'s is new`;
      return new Rejection("limit", `${problem}; ${WAYS_OUT[kind]}. The count begins again when the job restarts`);
    }
    this.#count++;
    // A copy, or the name would keep the whole event's text alive.
    this.#known[kind].add(Buffer.from(name).toString());
    return undefined;
  }

  /** Of what an event has at `measurement`. */
  measurementIn(value: Value): string | Rejection {
    if (typeof value !== "string" || value === "") return unusableName("measurement", "the event has no measurement");
    return this.refuses("measurement", value) ?? value;
  }

  /** Of what an event has at `tags`, in the order of a line. */
  tagsIn(tags: Value): TagPair[] | Rejection {
    const all = typeof tags === "object" && tags !== null ? Object.entries(tags) : [];
    if (all.length > MAX_POINT_TAGS) return tooManyNames("tag", MAX_POINT_TAGS);
    const pairs: TagPair[] = [];
    for (const [name, value] of all) {
      if (value === null || value === "" || this.#tags.has(name)) continue;
      if (typeof value === "object") return unusableName("tag", `the tag ${JSON.stringify(name)} is no single value`);
      const refusal = this.refuses("tag", name);
      if (refusal !== undefined) return refusal;
      pairs.push([name, encodeTagValue(String(value))]);
    }
    return pairs.sort(byName);
  }
}

const ASCII = /^[ -~]*$/;

export function byName([a]: TagPair, [b]: TagPair): number {
  return ASCII.test(a) || ASCII.test(b) ? Number(a > b) - Number(a < b) : compareKeys(a, b);
}
