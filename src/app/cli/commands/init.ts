import { shellWord } from "../../../base/shell.js";
import { wrap } from "../../../config/help.js";
import { readSettings } from "../../../config/load.js";
import { Answers } from "../../../operations/init/answers.js";
import { draftJob } from "../../../operations/init/draft.js";
import {
  ENV_FILE,
  existingJobFiles,
  type JobFiles,
  jobFilesOf,
  SQL_FILE,
  writeJobFiles,
} from "../../../operations/init/files.js";
import { reportOf } from "../../../operations/init/report.js";
import { harmless, print, table } from "../terminal/output.js";
import { type Invocation, UsageError } from "./command.js";
import { askNobody, askOnTerminal } from "./init-questions.js";
import { refuseStream } from "./options.js";
import { run as preview } from "./preview.js";

const POINTS_SHOWN = 10;

export async function run(invocation: Invocation): Promise<number> {
  const { sources, operands, options, log } = invocation;
  const [file] = operands;
  const existing = existingJobFiles();
  if (existing.length > 0) {
    const has = `This folder has ${existing.join(" and ")}, and weir init overwrites nothing.`;
    throw new UsageError(`${has} Run it in another, or move ${existing.length > 1 ? "them" : "it"} away.`);
  }
  if (file !== undefined) refuseStream(file);

  const isAttended = process.stdin.isTTY && process.stderr.isTTY && !options.yes;
  const answers = new Answers(sources, isAttended ? askOnTerminal : askNobody);
  const job = await draftJob(answers, file, log, Date.now());
  const files = jobFilesOf(answers.sources, job.queries);
  writeJobFiles(files);

  // From the files alone, as the next command will read them.
  const env = Object.fromEntries(files.secretsLeft.map((name) => [name, sources.env?.[name]]));
  const { settings } = readSettings({ file: ENV_FILE, env }, { definition: true });
  const isForTopic = settings.kafkaTopics.length > 0;
  await print([
    ...(isAttended ? [""] : []),
    ...table(reportOf(job, answers.read())),
    "",
    ...files.sql.split("\n").map(harmless),
    ...nextSteps(files, settings.influxUrl !== undefined, isForTopic ? undefined : file).map((it) =>
      wrap(harmless(it), ""),
    ),
    "",
  ]);
  if (file !== undefined && settings.timeField === "timestamp()") {
    await print(["A file has no timestamps. Run weir preview once the topic has records."]);
    return 0;
  }
  await print([`The first points of weir preview${file === undefined ? "" : ` ${harmless(shellWord(file))}`}:`]);
  return preview({ ...invocation, settings, options: {} }, POINTS_SHOWN);
}

function nextSteps(
  { holdsSecret, secretsLeft, superseded }: JobFiles,
  hasInflux: boolean,
  file: string | undefined,
): string[] {
  const operand = file === undefined ? "" : ` ${shellWord(file)}`;
  const steps = [
    `Wrote that to ${SQL_FILE}, and the settings to ${ENV_FILE}.`,
    holdsSecret && `${ENV_FILE} holds a secret. Only you can read it; keep it out of version control.`,
    secretsLeft.length > 0 && `Not written, so keep in the environment: ${secretsLeft.join(", ")}.`,
    superseded.length > 0 && `Now in the SQL, so unset in the environment: ${superseded.join(", ")}.`,
    `Next: ${hasInflux ? "" : `fill in InfluxDB in ${ENV_FILE}, then `}weir check${operand}, then weir run${operand}`,
  ];
  return steps.filter((step) => step !== false);
}
