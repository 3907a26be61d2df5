/** Settles the decimal mark of CSV, for the columns that the job reads as numbers. */
import { Rejection } from "../../base/event.js";
import { markIn } from "../../formats/csv/cell.js";
import type { DecodeOptions } from "../../formats/open.js";
import type { Answers } from "./answers.js";
import { type SampledMember, textOf, valuesOf } from "./members.js";

const marksOf = (member: SampledMember): string[] => valuesOf(member).flatMap((it) => markIn(textOf(it)) ?? []);

export async function settleDecimals(
  answers: Answers,
  decode: DecodeOptions,
  numbers: readonly SampledMember[],
): Promise<void> {
  if (decode.format !== "csv") return;
  const marks = [...new Set(numbers.flatMap(marksOf))];
  const doubts = numbers.flatMap((member) => {
    const at = [...(member.numbers ?? [])].find(([, number]) => number instanceof Rejection)?.[0];
    const isSettled = marks.length === 1 && marksOf(member).length > 0;
    return at === undefined || isSettled ? [] : [{ column: member.expression, cell: textOf(member.values.get(at)) }];
  });
  const [doubt] = doubts;
  if (doubt === undefined) {
    // Later rows may have cells that show no mark by themselves.
    if (marks.length === 1) answers.fill({ CSV_DECIMAL: marks[0] });
    return;
  }
  const readBy = (mark: string): string => doubt.cell.replace(/[.,]/g, (sign) => (sign === mark ? "." : ""));
  await answers.settle({
    setting: "CSV_DECIMAL",
    text: `${doubt.column} holds numbers such as ${doubt.cell}, and none of them shows its decimal mark.`,
    choices: [",", "."].map((mark) => ({ texts: { CSV_DECIMAL: mark }, meaning: `it is ${Number(readBy(mark))}` })),
  });
}
