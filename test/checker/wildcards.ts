// Aggregates of every field of an event.
import type { FieldValue } from "../support/points.js";
import type { Body, Query } from "./query.js";

interface Wildcard {
  readonly text: string;
  readonly name: (field: string) => string;
  readonly takes?: (field: string, body: Body) => boolean;
  readonly of: (values: FieldValue[]) => FieldValue | undefined;
}

const ofNumbers = (compute: (sorted: number[]) => number) => (values: FieldValue[]) => {
  const numbers = values.filter((value) => typeof value === "number").sort((a, b) => a - b);
  return numbers.length === 0 ? undefined : compute(numbers);
};

export const WILDCARDS = {
  means: {
    text: "mean(*)",
    name: (field) => `${field}_mean`,
    of: ofNumbers((all) => all.reduce((a, b) => a + b) / all.length),
  },
  tops: {
    text: "max(/^[uw]$/) filter (where k = 'k1') as ['top_{field}']",
    name: (field) => `top_${field}`,
    takes: (field, { k }) => field === "w" && k === "k1",
    of: ofNumbers((all) => all.at(-1)!),
  },
  middles: {
    text: "median(*) as ['mid {field}']",
    name: (field) => `mid ${field}`,
    of: ofNumbers((all) => all[Math.ceil(all.length / 2) - 1]!),
  },
  lasts: {
    text: "last(* except (u)) as ['{field}']",
    name: (field) => field,
    takes: (field) => field !== "u",
    of: (values) => values.at(-1),
  },
} satisfies Record<string, Wildcard> as Record<"means" | "tops" | "middles" | "lasts", Wildcard>;

const MEMBERS: Record<string, (body: Body) => FieldValue | null | undefined> = {
  ...{ k: ({ k }) => k, u: ({ u }) => u, v: ({ v }) => v, w: ({ w }) => w },
  ...{ geo_c: ({ geo }) => geo?.c, kind: ({ kind }) => kind, id: ({ id }) => id },
};

/** The fields of a group, whose events come in the order that `last` goes by. A name that the query has gives way. */
export function wildcardFields({ every = [], tags, fields }: Query, bodies: readonly Body[]) {
  const members = Object.entries(MEMBERS).filter(([member]) => !tags.some((tag) => tag === member));
  return every.flatMap((key) => {
    const { name, takes = () => true, of } = WILDCARDS[key];
    return members.map(([member, read]) => {
      const values = bodies.filter((body) => takes(member, body)).flatMap((body) => read(body) ?? []);
      return [fields.some((it) => it === name(member)) ? `${name(member)}_1` : name(member), of(values)];
    });
  });
}
