/** Hands commands to a job's owner, through the replay topic. */
import { repairMeasurementFor, takesMeasurement } from "../../query/plan/definition.js";
import { type CheckpointHeader, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../runtime/checkpoint/sums.js";
import { sleep, systemClock } from "../../base/clock.js";
import type { Settings } from "../../config/settings.js";
import { ConfigError, HaltError } from "../../base/errors.js";
import { LookAlikeError, type Server } from "../../connectors/influx/server.js";
import { type Command, commandRecord } from "../../runtime/commands/commands.js";
import { refuseChanges } from "../../runtime/recovery/query-list.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { replayTopic } from "../../config/topic-names.js";
import { refuseIfLossy } from "../../connectors/kafka/admin/topics.js";
import type { Log } from "../../base/log.js";
import { peekHeader } from "../../runtime/shard/whole.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { storesOf } from "../../connectors/wiring/wiring.js";
import { describeProblem } from "../../runtime/status/words.js";
import type { Replica } from "../../runtime/task/replica.js";
import { type InfluxChoice, refuseOtherInflux } from "./same-influx.js";

const POLL_MS = 300;
const OUTAGE_POLL_MS = 1000;

const STOPPED_MEANWHILE =
  "The job was told to stop before this was done. It is recorded, and the job's next start carries it out.";

export interface Asker extends InfluxChoice {
  readonly kafka: KafkaClient;
  readonly log: Log;
}

/** A replica that carries out the commands and reads no input. */
interface StandIn {
  readonly replica: Replica;
  run(): Promise<void>;
}

/** One that waits for its commands to be done, and so may have to do them itself. */
export interface WaitingAsker extends Asker {
  openStandIn(settings: Settings): Promise<StandIn>;
}

/** Throws unless the job has a checkpoint, and has not turned them off since. */
export function liveCheckpoint<Stored extends Pick<CheckpointHeader, "retired">>(
  stored: Stored | undefined,
  { kafkaGroupId }: Settings,
): Stored {
  if (stored !== undefined && !stored.retired) return stored;
  throw new HaltError(
    `Job ${kafkaGroupId} has no live checkpoint, so nothing says what its windows held. Check KAFKA_GROUP_ID, and ` +
      "CHECKPOINT_DIR if the job has one. A job whose checkpoints are off needs them on.",
  );
}

/** The last checkpoint of a job that can repair windows. It throws where `settle` would, before anything is posted. */
export async function headerToAsk(asker: Asker, signal: AbortSignal): Promise<CheckpointHeader> {
  const { settings, kafka } = asker;
  const header = liveCheckpoint(await peekHeader(storesOf(settings, kafka), signal), settings);
  refuseOtherInflux(asker, header.control);
  if ((await kafka.owners(signal)) === 0) refuseChanges(header, settings);
  return header;
}

/** REPAIR_MEASUREMENT, unless it leaves every query's repairs in the query's own measurement. */
export function repairTemplateOf(
  { repairMeasurement: template }: Settings,
  { queries }: Pick<CheckpointHeader, "queries">,
): string | undefined {
  if (template === undefined) return undefined;
  if (queries.map(definitionIn).some(takesMeasurement) && !template.includes("{measurement}")) {
    const message =
      "would take the repairs of several measurements; put {measurement} in it, as in {measurement}_repaired";
    throw new ConfigError([{ setting: "REPAIR_MEASUREMENT", message }]);
  }
  return queries.map(definitionIn).every((it) => repairMeasurementFor(template, it) === it.measurement)
    ? undefined
    : template;
}

/**
 * Where repaired windows go, if not over their first points. Only 1.x and 2.x promise that a rewritten point wins, and a
 * look-alike takes no repair at all, so it waits out an outage to learn what the server is.
 */
export async function repairMeasurementOf(
  { settings, log }: Pick<Asker, "settings" | "log">,
  header: Pick<CheckpointHeader, "queries">,
  signal: AbortSignal,
  isDryRun = false,
): Promise<string | undefined> {
  const template = repairTemplateOf(settings, header);
  const { measurement, destination } = definitionIn(header.queries[0]);
  const { InfluxReader } = await import("../../connectors/influx/reader.js");
  let server: Server | undefined;
  for (let told = ""; server === undefined;) {
    const reader = new InfluxReader(influxTargetOf(settings, destination));
    try {
      server = await reader.server(signal).finally(() => reader.close());
    } catch (error) {
      if (!(error instanceof HaltError)) throw error;
      const plan = isDryRun ? "A replay would wait for InfluxDB." : "Waiting for InfluxDB; nothing is recorded yet.";
      if (error.message !== told) log.warn({}, `${plan} ${error.message}`);
      if (isDryRun) return undefined;
      told = error.message;
      await sleep(systemClock, OUTAGE_POLL_MS, signal);
    }
  }
  if (server === "look-alike") throw new LookAlikeError();
  if (settings.repairMeasurement !== undefined || server === "1" || server === "2") return template;
  const where =
    server === "3"
      ? "on InfluxDB 3, which does not promise that a rewritten point wins"
      : "where the server does not show that it is InfluxDB 1.x or 2.x, on which a rewritten point wins";
  const [example, own] =
    header.queries.length > 1 || takesMeasurement({ measurement })
      ? [", such as {measurement}_repaired", "{measurement}"]
      : ["", measurement];
  const message =
    `is needed ${where}. Name another measurement for the repaired windows${example}, or name ${own} itself if you ` +
    "know that the last write wins, as on Cloud (TSM). Nothing was changed.";
  throw new ConfigError([{ setting: "REPAIR_MEASUREMENT", message }]);
}

/** Only Weir may trim the replays: every later repair and audit of their windows reads them there. */
export async function refuseLossyReplayTopic({ settings, kafka }: Asker, signal: AbortSignal): Promise<void> {
  const topic = replayTopic(settings.kafkaGroupId as string);
  if (await kafka.setup().exists(topic, signal)) refuseIfLossy(topic, await kafka.setup().configs(topic, signal));
}

/** Records the commands, and gives the offset after the last. From here on they cannot be lost. */
export function post({ settings, kafka }: Asker, commands: readonly Command[], signal: AbortSignal): Promise<number> {
  return kafka.append(replayTopic(settings.kafkaGroupId as string), commands.map(commandRecord), signal);
}

/**
 * Waits until the commands before `offset` have been carried out and their points written, and gives the checkpoint
 * that says so. While the job has no replica, this process is its owner, so the settings must be the whole job's.
 */
export async function settle(
  asker: WaitingAsker,
  offset: number,
  signal: AbortSignal,
  onLook?: (header: CheckpointHeader) => void,
): Promise<CheckpointHeader> {
  const { settings, kafka, log } = asker;
  let standIn: { readonly service: StandIn; readonly ended: Promise<void> } | undefined;
  let points: number | undefined;
  let told = "";
  let hasEnded = false;
  try {
    for (;;) {
      const header = await peekHeader(storesOf(settings, kafka), signal);
      if (header && header.control.inboxOffset >= offset) {
        onLook?.(header);
        if (header.status?.pendingRepairs === 0) {
          const counts = pointsIn(header);
          points ??= counts.points;
          if (counts.written + counts.refused >= points) return header;
        }
      }
      // No later checkpoint would come to tell.
      if (header?.retired === true) liveCheckpoint(header, settings);
      if (hasEnded) throw new HaltError(STOPPED_MEANWHILE);
      if (standIn === undefined && (await kafka.owners(signal)) === 0) {
        log.info({}, "The job is stopped, so this command owns it until it is done.");
        const shards = header?.control.shards ?? 1;
        const own: Settings = { ...settings, shards, onJobChange: "fail", restoreFrom: undefined };
        const service = await asker.openStandIn(own);
        standIn = { service, ended: service.run() };
      }
      const problems = standIn ? "" : (header?.status?.problems.map(describeProblem).join(" ") ?? "");
      if (problems !== told && problems !== "") log.warn({}, `The job is held up. ${problems}`);
      told = problems;
      const pause = sleep(systemClock, POLL_MS, signal).then(() => false);
      hasEnded = await Promise.race([pause, ...(standIn ? [standIn.ended.then(() => true)] : [])]);
    }
  } finally {
    standIn?.service.replica.stop();
    await standIn?.ended;
  }
}
