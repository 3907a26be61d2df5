import type { Run } from "./measure.js";

export interface Spread {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

export function spread(values: readonly number[]): Spread | undefined {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  if (sorted.length === 0) return undefined;
  return {
    median: (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2,
    min: sorted[0]!,
    max: sorted.at(-1)!,
  };
}

/** A run over the whole topic, and one over a short topic that measures what starting and warming up cost. */
export interface Round {
  readonly whole: Run;
  readonly short: Run;
}

export const MEASURES = {
  perCpuSecond: "Events per CPU-second, start-up left out",
  perCpuSecondInAll: "Events per CPU-second, in all",
  perSecond: "Events per second, start-up left out",
  perSecondInAll: "Events per second, in all",
  peakMb: "Peak memory, MB",
  firstPointSeconds: "Time to the first point, s",
  checkpointKb: "Largest checkpoint, KB",
  checkpointMs: "Longest checkpoint, ms",
} as const;

export type Measure = keyof typeof MEASURES;
export type Figures = { readonly name: string; readonly heapMb?: number } & Partial<Record<Measure, Spread>>;

export function figuresOf(name: string, rounds: readonly Round[], heapMb?: number): Figures {
  const over = (figure: (whole: Run, short: Run) => number) =>
    spread(rounds.map(({ whole, short }) => figure(whole, short)).filter(Number.isFinite));
  return {
    name,
    heapMb,
    perCpuSecond: over((whole, short) => (whole.events - short.events) / (whole.cpuSeconds - short.cpuSeconds)),
    perCpuSecondInAll: over((whole) => whole.events / whole.cpuSeconds),
    perSecond: over((whole, short) => (whole.events - short.events) / (whole.seconds - short.seconds)),
    perSecondInAll: over((whole) => whole.events / whole.seconds),
    peakMb: over((whole) => whole.peakMb),
    firstPointSeconds: over((whole) => whole.firstPointSeconds),
    checkpointKb: over((whole) => Math.max(...whole.checkpoints.map(({ bytes }) => bytes / 1024))),
    checkpointMs: over((whole) => Math.max(...whole.checkpoints.map(({ durationMs }) => durationMs))),
  };
}

export function formatFigure(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en-US");
}

/** Of a table in Markdown. */
export function printRow(...cells: (string | number)[]): void {
  console.log(`| ${cells.map((cell) => (typeof cell === "number" ? formatFigure(cell) : cell)).join(" | ")} |`);
}

export function printHead(...titles: string[]): void {
  printRow(...titles);
  printRow(...titles.map(() => "---"));
}

export function formatSpread(it: Spread | undefined): string {
  return it ? `${formatFigure(it.median)} (${formatFigure(it.min)} to ${formatFigure(it.max)})` : "";
}

/** In Markdown. */
export function tableOf(all: readonly Figures[]): string {
  const rows = [
    ["", ...all.map(({ name, heapMb }) => (heapMb ? `${name}, ${heapMb} MB heap` : name))],
    ["---", ...all.map(() => "---")],
    ...Object.entries(MEASURES).map(([measure, title]) => [
      title,
      ...all.map((it) => formatSpread(it[measure as Measure])),
    ]),
  ];
  return rows.map((row) => `| ${row.join(" | ")} |`).join("\n");
}
