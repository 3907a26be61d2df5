/**
 * Under `cumulate`, the replay of a partly late event counts only until the step that has the event already. So it goes
 * into a group of its own, whose key begins with that time.
 */
import { Rejection } from "../../base/event.js";
import type { Sample } from "./column.js";
import { Key, MAX_KEY_BYTES, textOfKey } from "./key.js";

/** No tag holds it. */
const MARK = "\x1e";

const TOO_LONG = new Rejection("limit", "its tags are too long to be added to the steps that it missed; shorten them");

export function keyOfText(text: string): Key {
  const [key, bytes] = [new Key(), Buffer.from(text)];
  key.set(bytes, 0, bytes.length);
  return key;
}

export function expiringAt(untilMs: number, sample: Sample): Sample | Rejection {
  const mark = (row: Sample): Sample => ({ ...row, series: keyOfText(MARK + untilMs + MARK + textOfKey(row.series)) });
  const marked = { ...mark(sample), rows: sample.rows?.map(mark) };
  return (marked.rows ?? [marked]).some(({ series }) => series.end > MAX_KEY_BYTES) ? TOO_LONG : marked;
}

/** Nothing for a plain key. */
export function readExpiring(key: string): { readonly untilMs: number; readonly series: string } | undefined {
  if (!key.startsWith(MARK)) return undefined;
  const end = key.indexOf(MARK, 1);
  return { untilMs: Number(key.slice(1, end)), series: key.slice(end + 1) };
}
