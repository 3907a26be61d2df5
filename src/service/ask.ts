/** Hands commands to a job's owner, through the replay topic. */
import type { CheckpointHeader } from "../checkpoint/checkpoint.js";
import { sleep, systemClock } from "../clock.js";
import type { Settings } from "../config/settings.js";
import { type Command, commandRecord } from "../job/commands.js";
import type { KafkaClient } from "../kafka/client.js";
import { replayTopic } from "../kafka/names.js";
import type { Log } from "../log.js";
import { peekHeader } from "./inspect.js";
import { Service } from "./service.js";
import { describeProblem } from "./words.js";

const POLL_MS = 300;

export interface Asker {
  readonly settings: Settings;
  readonly kafka: KafkaClient;
  readonly log: Log;
}

/** Records the commands, and gives the offset after the last. From here on they cannot be lost. */
export function post({ settings, kafka }: Asker, commands: readonly Command[], signal: AbortSignal): Promise<number> {
  return kafka.append(replayTopic(settings.kafkaGroupId as string), commands.map(commandRecord), signal);
}

/**
 * Waits until the commands before `offset` have been carried out and their points written, and gives the checkpoint
 * that says so. While the job has no replica, this process is its owner, so the settings must be the whole job's.
 */
export async function settle(asker: Asker, offset: number, signal: AbortSignal): Promise<CheckpointHeader> {
  const { settings, kafka, log } = asker;
  let standIn: { readonly service: Service; readonly ended: Promise<void> } | undefined;
  let points: number | undefined;
  let told = "";
  try {
    for (;;) {
      const header = await peekHeader(settings, kafka, signal);
      if (header && header.control.inboxOffset >= offset && header.status?.pendingRepairs === 0) {
        const { counts } = header;
        points ??= counts.points;
        if (counts.written + counts.refused >= points) return header;
      }
      if (standIn === undefined && (await kafka.owners(signal)) === 0) {
        log.info({}, "The job is stopped, so this command owns it until it is done.");
        const own: Settings = { ...settings, onJobChange: "fail", restoreFrom: undefined };
        const service = await Service.open({ settings: own, mode: "maintain", log });
        standIn = { service, ended: service.run() };
      }
      const problems = standIn ? "" : (header?.status?.problems.map(describeProblem).join(" ") ?? "");
      if (problems !== told && problems !== "") log.warn({}, `The job is held up. ${problems}`);
      told = problems;
      await Promise.race([sleep(systemClock, POLL_MS, signal), ...(standIn ? [standIn.ended] : [])]);
    }
  } finally {
    standIn?.service.replica.stop();
    await standIn?.ended;
  }
}
