/** How the page names a point of a chart. It goes into a URL, so it holds numbers alone, and no tag. */
import { EVENT_MEASUREMENT } from "../../../query/plan/definition.js";
import type { ChartQuestion } from "./explainer.js";
import type { LatestResults } from "./latest-results.js";

/** The page's script adds the time of the click, so that a second click asks anew. */
const CHOICE = /^(\d{1,4})\.(\d{1,15})\.(-?\d{1,15})(?:\.\d{1,15})?$/;

export interface PointChoice {
  readonly text: string;
  /** The query's place on the page. */
  readonly query: number;
  readonly series: number;
  readonly timeMs: number;
}

export function choiceText({ query, series, timeMs }: Omit<PointChoice, "text">): string {
  return [query, series, timeMs].join(".");
}

export function choiceIn(choices: URLSearchParams): PointChoice | undefined {
  const [text, query, series, timeMs] = CHOICE.exec(choices.get("explain") ?? "") ?? [];
  return text === undefined
    ? undefined
    : { text, query: Number(query), series: Number(series), timeMs: Number(timeMs) };
}

/** Only a point that the chart has can be asked about. */
export function questionOf(choice: PointChoice, query: string, results: LatestResults): ChartQuestion | undefined {
  const series = results.of(query).series.find(({ id }) => id === choice.series);
  if (series?.points.some(({ timeMs }) => timeMs === choice.timeMs) !== true) return undefined;
  const tags = new Map(Object.entries(series.tags));
  if (query.includes(EVENT_MEASUREMENT)) tags.set("_measurement", series.measurement);
  return { query, atMs: choice.timeMs, tags };
}
