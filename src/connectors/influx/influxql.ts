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
