/** Finds the usual faults of JSON without `JSON.parse`, whose exception costs as much as all else in a dead letter. */
import { Rejection } from "../../base/event.js";
import { quote } from "../text/text.js";

/** A longer text might overflow the expression's stack, and costs more than an exception anyway. */
const CHARS_MAX = 64 * 1024;
const SHOWN_CHARS = 20;

const STRING = String.raw`"[^"\\\0-\x1f]*(?:\\.[^"\\\0-\x1f]*)*"(?=\s*[,:}\]])`;
const SIGNS = String.raw`[\s\d{[:.+eE-]+|,(?!\s*[,}\]])|[}\]](?=\s*(?:[,}\]]|$))`;
const WORD = "true|false|null|[nN][aA][nN]|[iI][nN][fF](?:[iI][nN][iI][tT][yY])?";
/** It takes all of any JSON object, and of many texts that are none. */
const PLAUSIBLE = new RegExp(`(?:${STRING}|${SIGNS}|${WORD})*`, "y");

/** Gives these dead letters the class of those that `JSON.parse` refuses. */
const CAUSE = Object.assign(new SyntaxError("not JSON"), { stack: "SyntaxError: not JSON" });

const CUT_SHORT = new Rejection("decode", "not JSON: the object is not closed; look for what cut it short", CAUSE);

/** Of a text that begins with a brace and ends in no space. Where it finds no fault, there may still be one. */
export function plainFault(text: string): Rejection | undefined {
  if (text.length > CHARS_MAX) return undefined;
  PLAUSIBLE.lastIndex = 0;
  PLAUSIBLE.test(text);
  const at = PLAUSIBLE.lastIndex;
  const isClosed = text.endsWith("}");
  if (at === text.length) return isClosed ? undefined : CUT_SHORT;
  const place = `at position ${at}, ${quote(text.slice(at, at + SHOWN_CHARS))}`;
  return new Rejection(
    "decode",
    `not JSON: it ${isClosed ? "goes wrong" : "goes wrong or breaks off"} ${place}`,
    CAUSE,
  );
}
