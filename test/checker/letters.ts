import { append, type Judged } from "./oracle.js";
import { mayBeClosed, type Run, type SeenLetter } from "./run.js";

/** Checks the dead letters. It gives back the events, each with the fate that it really had. */
export function checkLetters(run: Run, judged: readonly Judged[], violations: string[]): Judged[] {
  const letters = new Map<string, SeenLetter[]>();
  for (const letter of run.deadLetters) append(letters, letter.id, letter);
  for (const [id, { length }] of letters) {
    if (length > 1 && !run.lettersMayRepeat) violations.push(`dead letter ${id} is there ${length} times`);
  }

  const settled = judged.map((it) => {
    const own = letters.get(it.id) ?? [];
    letters.delete(it.id);
    const mayBeLate = it.fate !== "filtered" && it.starts.length > 0 && mayBeClosed(run, it.event, it.starts.at(-1)!);
    const fate = mayBeLate && own[0]?.reason === "late" ? "late" : it.fate;
    if (own.length === 0 && fate !== "counted" && fate !== "filtered") {
      violations.push(`dead letter ${it.id} (${fate}) is missing: ${it.event.value}`);
    }
    for (const { reason, value } of own) {
      if (reason !== fate) violations.push(`dead letter ${it.id} (${reason}) is not justified, its event is ${fate}`);
      if (value === null || !Buffer.from(value).equals(Buffer.from(it.event.value ?? ""))) {
        violations.push(`dead letter ${it.id} holds ${String(value)}, not ${it.event.value}`);
      }
    }
    return { ...it, fate };
  });

  for (const [id, [letter]] of letters) {
    if (letter!.reason !== "sink") violations.push(`dead letter ${id} (${letter!.reason}) belongs to no event`);
  }
  return settled;
}
