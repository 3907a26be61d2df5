/** Names and values as InfluxQL spells them. */

/** InfluxDB's times are 64-bit nanoseconds. */
export const TIME_MAX_MS = 9_223_372_036_854;

/** A name takes double quotes, and a text single ones. */
export function quoted(text: string, quote: '"' | "'" = '"'): string {
  return quote + text.replaceAll("\\", "\\\\").replaceAll(quote, `\\${quote}`).replaceAll("\n", "\\n") + quote;
}

export function timeLiteral(timeMs: number): string {
  return `'${new Date(Math.ceil(timeMs)).toISOString()}'`;
}

/** Matches one series. It names the tags that the series lacks too, or it would match those that have them. */
export function conditionOf(
  tags: Readonly<Record<string, string>>,
  allKeys: readonly string[],
  cast: "::tag" | "" = "",
): string[] {
  const values = new Map([...allKeys.map((key) => [key, ""] as const), ...Object.entries(tags)]);
  return [...values].map(([key, value]) => `${quoted(key)}${cast} = ${quoted(value, "'")}`);
}

export function deleteStatement(measurement: string, condition: readonly string[], timeMs: number): string {
  return `DELETE FROM ${quoted(measurement)} WHERE ${[...condition, `time = ${timeLiteral(timeMs)}`].join(" AND ")}`;
}
