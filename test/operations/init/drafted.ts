import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { askNobody } from "../../../src/app/cli/commands/init-questions.js";
import { silentLog } from "../../../src/base/log.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { parseEnvFile } from "../../../src/config/env-file.js";
import { readSettings } from "../../../src/config/load.js";
import { connectReading } from "../../../src/connectors/wiring/wiring.js";
import { Answers } from "../../../src/operations/init/answers.js";
import { draftJob } from "../../../src/operations/init/draft.js";
import { jobFilesOf } from "../../../src/operations/init/files.js";
import { reportOf } from "../../../src/operations/init/report.js";
import { preview, type PreviewListener } from "../../../src/operations/preview/preview.js";
import type { Point } from "../../support/points.js";
import { emptyFolder } from "../../support/weir.js";

export const START_MS = Date.UTC(2026, 2, 10, 12);
const NOW_MS = Date.UTC(2026, 5, 1);

export const ndjson = (events: readonly unknown[]) => events.map((it) => `${JSON.stringify(it)}\n`).join("");
export const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));

/** Drafts a job for a file with nobody to ask, and runs the texts of its two files over that file. */
export async function drafted(name: string, content: string | Buffer, flags: Record<string, string> = {}) {
  const file = join(emptyFolder(), name);
  writeFileSync(file, content);
  const answers = new Answers({ flags }, askNobody);
  const job = await draftJob(answers, file, silentLog, NOW_MS);
  const { env, sql } = jobFilesOf(answers.sources, job.queries);
  const { QUERIES_FILE: _, ...written } = Object.fromEntries(parseEnvFile(env).values);
  const { settings } = readSettings({ flags: { ...written, QUERIES: sql } }, { definition: true });

  const points: Point[] = [];
  const listener: PreviewListener = {
    window(window) {
      for (const { measurement, tags, fields, timeMs } of window.query.points(window)) {
        points.push({ measurement, tags: { ...tags }, fields: { ...fields }, timeMs });
      }
    },
    deadLetters: () => undefined,
  };
  const reading = await connectReading({ settings, input: file, log: silentLog, report: () => undefined });
  const { ledger } = await preview(reading, settings, definitionsOf(settings), listener, new AbortController().signal);
  const report = reportOf(job, answers.read()).map((row) => row.join(": "));
  return { env: written, sql, points, ledger, report: report.join("\n") };
}

/** The message with which it is refused. */
export function refusal(...args: Parameters<typeof drafted>): Promise<string> {
  return drafted(...args).then(
    ({ report }) => Promise.reject(new Error(`It was not refused:\n${report}`)),
    (error: Error) => error.message,
  );
}
