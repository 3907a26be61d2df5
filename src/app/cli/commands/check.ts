import { formatCount } from "../../../base/format.js";
import { checkJob } from "../../../operations/check/check.js";
import { type CheckFinding, isFault } from "../../../operations/check/finding.js";
import { print, table } from "../terminal/output.js";
import type { Invocation } from "./command.js";
import { refuseStream } from "./options.js";

export async function run({ settings, operands: [file], options, log }: Invocation): Promise<number> {
  if (file !== undefined) refuseStream(file);
  const findings = await checkJob(settings, log, file);
  await print(options.json ? findings.map((finding) => JSON.stringify(finding)) : describe(findings));
  return findings.some(isFault) ? 1 : 0;
}

function describe(findings: readonly CheckFinding[]): string[] {
  const rows = findings.flatMap(({ status, check, message, remedy }) => [
    [status, check, message],
    ...(remedy === undefined ? [] : [["", "", remedy]]),
  ]);
  const faults = findings.filter(isFault).length;
  const warnings = formatCount(findings.filter(({ status }) => status === "warning").length, "warning");
  const verdict =
    faults === 0 ? "The job is ready to run." : "A fault can hide others, so check again once it is mended.";
  return [...table(rows), "", `${formatCount(faults, "fault")}, ${warnings}. ${verdict}`];
}
