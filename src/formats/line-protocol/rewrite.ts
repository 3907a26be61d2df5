/**
 * A rewrite is a line that takes the place of an earlier point of its series and time. A comment before it says so, and
 * names the earlier point's fields that must go. With no field of its own, it deletes the point. Checkpoints store it.
 */
import { type FieldValue, pointKeyOf, seriesIn, stampOf } from "./encode.js";
import { parseLine } from "./decode.js";

const HASH = 0x23;

/** One point as InfluxDB names it. */
export interface PointName {
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  readonly timeMs: number;
}

/** InfluxDB deletes no single field, so the whole point goes, and the fields that stay are written again. */
export interface Removal extends PointName {
  readonly stale: readonly string[];
  readonly kept: readonly string[];
}

export function rewriteOf(line: string, stale: readonly string[] = []): string {
  return [stale.length === 0 ? "#" : `#${JSON.stringify(stale)}`, line].join("\n");
}

export function isRewrite(line: string): boolean {
  return line.charCodeAt(0) === HASH;
}

export function removesFields(line: string): boolean {
  return line.startsWith("#[");
}

/** The line without its comment, if it has one. */
export function plainLine(line: string): string {
  return isRewrite(line) ? line.slice(line.indexOf("\n") + 1) : line;
}

/** The series and time of any line. */
export function keyOfLine(line: string): string {
  return pointKeyOf(plainLine(line));
}

export function hasFields(plain: string): boolean {
  return seriesIn(plain).length < plain.lastIndexOf(" ");
}

/** Of a line that Weir has made. */
export function removalIn(line: string): Removal {
  const plain = plainLine(line);
  const isWhole = hasFields(plain);
  const parsed = parseLine(isWhole ? plain : `${seriesIn(plain)} any=0`);
  const { measurement, tags, fields } = parsed as unknown as PointName & { fields: Record<string, FieldValue> };
  return { measurement, tags, timeMs: stampOf(plain), stale: staleIn(line), kept: isWhole ? Object.keys(fields) : [] };
}

/** The one rewrite that leaves InfluxDB as these two lines would. */
export function superseding(older: string, newer: string): string {
  if (!removesFields(older)) return newer;
  const { stale, kept } = removalIn(newer);
  const all = new Set([...stale, ...staleIn(older).filter((name) => !kept.includes(name))]);
  return rewriteOf(plainLine(newer), [...all]);
}

function staleIn(line: string): string[] {
  return removesFields(line) ? (JSON.parse(line.slice(1, line.indexOf("\n"))) as string[]) : [];
}
