// Counts what a drafted job should give. It shares no code with the product.
import type { Point } from "../../support/points.js";

export interface Reading {
  readonly measurement: string;
  readonly timeMs: number;
  readonly tags: Readonly<Record<string, string>>;
  /** Each gets a mean, a least and a greatest value. */
  readonly levels?: Readonly<Record<string, number>>;
  /** Each gets a sum, a mean and a greatest value. */
  readonly amounts?: Readonly<Record<string, number>>;
  readonly ids?: Readonly<Record<string, unknown>>;
}

const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);
const mean = (values: number[]) => sum(values) / values.length;
const max = (values: number[]) => Math.max(...values);
const AGGREGATES = {
  levels: { mean, min: (values: number[]) => Math.min(...values), max },
  amounts: { sum, mean, max },
  ids: { distinct: (values: number[]) => new Set(values).size },
};

export function expectedPoints(readings: readonly Reading[], sizeMs: number, count = "events"): Point[] {
  const startOf = ({ timeMs }: Reading) => timeMs - (timeMs % sizeMs);
  const groups = new Map<string, Reading[]>();
  for (const reading of readings) {
    const key = JSON.stringify([reading.measurement, startOf(reading), reading.tags]);
    if (groups.get(key)?.push(reading) === undefined) groups.set(key, [reading]);
  }
  return Array.from(groups.values(), (group) => {
    const fields: Record<string, number> = { [count]: group.length };
    for (const kind of ["levels", "amounts", "ids"] as const) {
      for (const name of new Set(group.flatMap((it) => Object.keys(it[kind] ?? {})))) {
        const values = group.flatMap((it) => (it[kind]?.[name] ?? []) as number);
        for (const [label, of] of Object.entries(AGGREGATES[kind])) fields[`${name}_${label}`] = of(values);
      }
    }
    return { measurement: group[0]!.measurement, tags: group[0]!.tags, timeMs: startOf(group[0]!), fields };
  });
}
