import { type Point, diffPoints, pointKey } from "../../test/support/index.js";

export const formatCount = (count: unknown): string => Number(count).toLocaleString("en-US");

let steps = 0;

export function step(title: string): void {
  console.log(`\n${++steps}. ${title}`);
}

export function note(...lines: string[]): void {
  for (const line of lines) console.log(`   ${line}`.trimEnd());
}

/** What InfluxDB holds, beside what it should. */
export function comparisonTable(stored: readonly Point[], expected: readonly Point[]): string[] {
  const byKey = new Map(stored.map((point) => [pointKey(point), point]));
  const columns = (events: string, viewers: string, bytes: string): string =>
    events.padStart(6) + viewers.padStart(9) + bytes.padStart(15);
  const values = ({ fields }: Point): string =>
    columns(formatCount(fields.events), formatCount(fields.viewers), formatCount(fields.bytes));
  const row = (window: string, stream: string, left: string, right: string, verdict = ""): string =>
    `${window.padEnd(8)}${stream.padEnd(14)}| ${left.padEnd(30)} | ${right.padEnd(30)} | ${verdict}`;

  const names = columns("events", "viewers", "bytes");
  return [
    row("", "", "InfluxDB holds", "It should hold"),
    row("window", "stream", names, names),
    ...expected.map((point) => {
      const found = byKey.get(pointKey(point));
      const verdict = found && diffPoints([found], [point]).length === 0 ? "same" : "DIFFERENT";
      const window = new Date(point.timeMs).toISOString().slice(11, 16);
      return row(window, point.tags.stream!, found ? values(found) : "nothing", values(point), verdict);
    }),
  ];
}
