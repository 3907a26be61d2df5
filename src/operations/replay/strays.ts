import { STRAY_TIME } from "../../engine/windows/lateness.js";
import type { Match } from "./match.js";

const FAULT =
  "its time is over a week behind the job, as that of a wrong clock is, and a replay would write a point there; " +
  "export it, correct its time unless that is right, and replay the file";

/** For letters that nobody has looked at. Those of a wrong clock are refused, and stay open. */
export async function* withoutStrays(all: AsyncIterable<Match>): AsyncGenerator<Match, void> {
  for await (const match of all) {
    yield "letter" in match && match.letter.errorClass === STRAY_TIME ? { place: match.place, fault: FAULT } : match;
  }
}
