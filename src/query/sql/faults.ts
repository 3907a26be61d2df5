import { excerptAt } from "../expressions/syntax.js";
import type { SqlFault } from "./statement.js";

/** A text with more than these is hardly SQL at all. */
export const MAX_FAULTS = 100;

const LINE_END = /\r\n?|\n/;

/** From 1. */
export function lineOf(text: string, at: number): number {
  return text.slice(0, at).split(LINE_END).length;
}

/** A message for each fault, in the order of the text, with its line, its column and an excerpt. */
export function describeFaults(text: string, faults: readonly SqlFault[]): string[] {
  const distinct = new Map(faults.map((fault) => [`${fault.at} ${fault.problem}`, fault]));
  const lines = text.split(/(?<=\n|\r(?!\n))/);
  let [line, start] = [0, 0];
  const messages = [...distinct.values()]
    .sort((a, b) => a.at - b.at)
    .slice(0, MAX_FAULTS)
    .map(({ problem, at }) => {
      while (line < lines.length - 1 && at >= start + (lines[line] as string).length) {
        start += (lines[line++] as string).length;
      }
      const shown = (lines[line] ?? "").replace(LINE_END, "");
      return `line ${line + 1}, column ${at - start + 1}: ${problem}\n${excerptAt(shown, at - start)}`;
    });
  return faults.length > MAX_FAULTS ? [...messages, "there may be more faults; mend these first"] : messages;
}
