export type FieldValue = number | string | boolean;

export interface Point {
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  readonly fields: Readonly<Record<string, FieldValue>>;
  readonly timeMs: number;
}

const RELATIVE_TOLERANCE = 1e-9;
const DIFFERENCES_SHOWN = 15;

/** What makes two points the same point to InfluxDB: measurement, tags and time. */
export function pointKey({ measurement, tags, timeMs }: Point): string {
  const sorted = Object.entries(tags).sort(([a], [b]) => (a < b ? -1 : 1));
  const shown = sorted.map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return [measurement, ...shown, new Date(timeMs).toISOString()].join(" ");
}

/** One line for each difference, in any order of the points. Whole numbers must be equal, and others nearly so. */
export function diffPoints(actual: readonly Point[], expected: readonly Point[]): string[] {
  const wanted = new Map(expected.map((point) => [pointKey(point), point]));
  if (wanted.size !== expected.length) throw new Error("The expected points hold one point twice.");
  const seen = new Set<string>();
  const differences: string[] = [];
  for (const point of actual) {
    const key = pointKey(point);
    const want = wanted.get(key);
    if (seen.has(key)) differences.push(`repeated    ${key} ${JSON.stringify(point.fields)}`);
    else if (!want) differences.push(`unexpected  ${key} ${JSON.stringify(point.fields)}`);
    else differences.push(...diffFields(point, want).map((difference) => `wrong       ${key} ${difference}`));
    seen.add(key);
  }
  for (const [key, point] of wanted) {
    if (!seen.has(key)) differences.push(`missing     ${key} ${JSON.stringify(point.fields)}`);
  }
  return differences;
}

/** Throws, with the first differences, unless the two hold the same points. */
export function assertSamePoints(actual: readonly Point[], expected: readonly Point[]): void {
  const differences = diffPoints(actual, expected);
  if (differences.length === 0) return;
  const heading = `Got ${actual.length} points and expected ${expected.length}; differences: ${differences.length}`;
  throw new Error([heading, ...differences.slice(0, DIFFERENCES_SHOWN)].join("\n  "));
}

function diffFields({ fields: actual }: Point, { fields: expected }: Point): string[] {
  const show = (value: FieldValue | undefined) => (value === undefined ? "absent" : JSON.stringify(value));
  return Object.keys({ ...actual, ...expected })
    .filter((name) => !isSameValue(actual[name], expected[name]))
    .map((name) => `${name} is ${show(actual[name])}, expected ${show(expected[name])}`);
}

function isSameValue(a: FieldValue | undefined, b: FieldValue | undefined): boolean {
  if (a === b) return true;
  if (typeof a !== "number" || typeof b !== "number") return false;
  if (Number.isSafeInteger(a) && Number.isSafeInteger(b)) return false;
  return Math.abs(a - b) <= RELATIVE_TOLERANCE * Math.min(Math.abs(a), Math.abs(b));
}
