import { sleep, systemClock } from "../../../base/clock.js";
import { parseDuration } from "../../../base/duration.js";
import { yesOrNo } from "../../../config/kinds/kinds.js";
import { whyCheckpointsAreNeeded } from "../../../config/needs-checkpoints.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import { journalOf, storesOf } from "../../../connectors/wiring/wiring.js";
import { type Asker, post } from "../../../operations/control/ask.js";
import { inspect } from "../../../operations/control/inspect.js";
import { definitionIn } from "../../../runtime/checkpoint/checkpoint.js";
import {
  DEFAULT_CHECKPOINTING,
  describeCheckpointing,
  sameCheckpointing,
} from "../../../runtime/checkpoint/schedule.js";
import { commandsIn } from "../../../runtime/commands/command-reader.js";
import { peekHeader } from "../../../runtime/shard/whole.js";
import type { Checkpointing } from "../../../runtime/status/status.js";
import { capitalized } from "../../../runtime/status/words.js";
import { checkpointingOf } from "../../../runtime/task/control.js";
import { print } from "../terminal/output.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";

/** As for the settings. */
const LONGEST_MS = 24 * 3_600_000;
const POLL_MS = 200;
/** The job's owner usually shows a change within seconds. After this long the command says why it may not. */
const PATIENCE_MS = 15_000;

export async function run({ settings, options, log }: Invocation): Promise<number> {
  const change = changeIn(options);
  const kafka = await connectKafka(settings, log);
  try {
    const asker = { settings, kafka, log };
    // A mistyped group id must not be told that all is well.
    await inspect(settings, kafka, FOREVER);
    if (change?.enabled === false) await refuseIfNeeded(asker);
    if (change !== undefined)
      await waitUntilRead(asker, await post(asker, [{ kind: "checkpointing", set: change }], FOREVER));
    const { rules, pending } = await currentRules(asker);
    const when = (await kafka.owners(FOREVER)) === 0 ? "from the job's next start" : "once the job has read it";
    await print([
      options.json
        ? JSON.stringify({ ...rules, default: sameCheckpointing(rules, DEFAULT_CHECKPOINTING), pending })
        : `Checkpoints: ${describeCheckpointing(rules)}.${pending ? ` This holds ${when}.` : ""}`,
    ]);
    return 0;
  } finally {
    await kafka.close();
  }
}

function changeIn(options: Arguments["options"]): Partial<Checkpointing> | undefined {
  const { enabled, interval, "min-pause": minPause } = options;
  const change = {
    ...(enabled !== undefined && { enabled: isTrue(String(enabled)) }),
    ...(interval !== undefined && { intervalMs: durationOf("--interval", String(interval), 1) }),
    ...(minPause !== undefined && { minPauseMs: durationOf("--min-pause", String(minPause), 0) }),
  };
  if (Object.keys(change).length === 0) return options.default ? DEFAULT_CHECKPOINTING : undefined;
  if (options.default) throw new UsageError("--default sets all three values, so give it alone.");
  return change;
}

function isTrue(word: string): boolean {
  const value = yesOrNo.parse(word);
  if (typeof value === "boolean") return value;
  throw new UsageError(`--enabled takes true or false, not ${JSON.stringify(word)}.`);
}

function durationOf(option: string, text: string, leastMs: number): number {
  const durationMs = parseDuration(text);
  if (durationMs !== undefined && durationMs >= leastMs && durationMs <= LONGEST_MS) return durationMs;
  throw new UsageError(`${option} takes a duration from ${leastMs}ms to 1d, such as 30s, not ${JSON.stringify(text)}.`);
}

async function refuseIfNeeded({ settings, kafka }: Asker): Promise<void> {
  const header = await peekHeader(storesOf(settings, kafka), FOREVER);
  if (header === undefined) return;
  const why = whyCheckpointsAreNeeded(header.queries.map(definitionIn), {
    shards: header.control.shards ?? 1,
    allowsLateness: header.status?.finalThroughMs !== undefined,
  });
  if (why !== undefined) throw new UsageError(`${capitalized(why)}. For fewer, raise --interval and --min-pause.`);
}

/** Waits until a checkpoint shows that the commands before `offset` were read, or no replica is left to read them. */
async function waitUntilRead({ settings, kafka, log }: Asker, offset: number): Promise<void> {
  let warnAtMs = Date.now() + PATIENCE_MS;
  while ((await kafka.owners(FOREVER)) > 0) {
    if (((await peekHeader(storesOf(settings, kafka), FOREVER))?.control.inboxOffset ?? 0) >= offset) return;
    if (Date.now() >= warnAtMs) {
      warnAtMs = Infinity;
      const why = "The job may be waiting out its least pause, or for InfluxDB";
      log.warn(
        {},
        `No checkpoint shows the change yet. ${why}. The change is recorded, and holds if you stop waiting.`,
      );
    }
    await sleep(systemClock, POLL_MS, FOREVER);
  }
}

/** The values of the last checkpoint, with the changes that the job has yet to read. */
async function currentRules({ settings, kafka }: Asker): Promise<{ rules: Checkpointing; pending: boolean }> {
  const header = await peekHeader(storesOf(settings, kafka), FOREVER);
  // A job that has never had checkpoints on has stored nothing.
  let rules = header?.status?.checkpointing ?? { ...checkpointingOf(settings), enabled: header !== undefined };
  let pending = false;
  const journal = journalOf(settings, kafka);
  const unread = commandsIn([header?.control.inboxOffset ?? 0, Infinity], journal, systemClock, FOREVER);
  for await (const { command } of unread) {
    if (command.kind !== "checkpointing") continue;
    rules = { ...rules, ...command.set };
    pending = true;
  }
  return { rules, pending };
}
