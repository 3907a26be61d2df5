import { type Point, diffPoints, pointKey } from "../../test/support/index.js";

export const formatCount = (count: unknown): string => Number(count).toLocaleString("en-US");

let steps = 0;

export function step(title: string): void {
  console.log(`\n${++steps}. ${title}`);
}

export function note(...lines: string[]): void {
  for (const line of lines) console.log(`   ${line}`.trimEnd());
}

const POINTS_SHOWN = 3;

/** What InfluxDB holds, beside what it should: each query's last points, and then how all of them compare. */
export function comparisonTable(stored: readonly Point[], expected: ReadonlyMap<string, readonly Point[]>): string[] {
  const byKey = new Map(stored.map((point) => [pointKey(point), point]));
  const values = (point: Point | undefined): string =>
    point
      ? Object.entries(point.fields)
          .map(([name, value]) => `${formatCount(value)} ${name}`)
          .join(", ")
      : "nothing";
  const verdict = (found: Point[], wanted: readonly Point[]): string =>
    diffPoints(found, wanted).length === 0 ? "same" : "DIFFERENT";
  const row = (query: string, which: string, left: string, right: string, same = ""): string =>
    `${query.padEnd(12)}${which.padEnd(21)}| ${left.padStart(19)} | ${right.padStart(19)} | ${same}`;

  const rows = [...expected].flatMap(([query, wanted]) => {
    const all = stored.filter(({ measurement }) => measurement === query);
    const last = wanted.slice(-POINTS_SHOWN).map((point, at) => {
      const found = byKey.get(pointKey(point));
      const which = `${new Date(point.timeMs).toISOString().slice(11, 16)} ${Object.values(point.tags).join()}`;
      return row(at === 0 ? query : "", which, values(found), values(point), verdict(found ? [found] : [], [point]));
    });
    return [...last, row("", "in all", `${all.length} points`, `${wanted.length} points`, verdict(all, wanted))];
  });
  return [row("query", "window and tag", "InfluxDB holds", "It should hold"), ...rows];
}
