/** What no setting can tell by itself: whether it is needed, and whether it fits the others. */
import { createRequire } from "node:module";
import { faultsOf } from "../base/errors.js";
import { timeFormatFault } from "../formats/time/format.js";
import { timeZoneFault } from "../formats/time/zone.js";
import { checkCluster, checkInflux, checkPair, checkTopics } from "./connection-checks.js";
import type { Draft } from "./draft.js";
import { checkQueries } from "./query-checks.js";
import { withSchema } from "./schema-file.js";
import type { Needs, Settings } from "./settings.js";
import { urlTemplate } from "./url-template.js";

function checkInput(draft: Draft, settings: Settings): void {
  const { inputFormat, enrichUrl } = settings;
  const formatFault = timeFormatFault(settings.timeFormat);
  if (formatFault !== undefined) draft.refuse("TIME_FORMAT", formatFault);
  const zoneFault = timeZoneFault(settings.timeZone);
  if (zoneFault !== undefined) draft.refuse("TIME_ZONE", zoneFault);
  if ((inputFormat === "avro" || inputFormat === "protobuf") && !draft.has("SCHEMA_FILE")) {
    draft.require("SCHEMA_REGISTRY_URL", `${inputFormat} needs SCHEMA_FILE, or the schema registry's address`);
  }
  checkPair(draft, "SCHEMA_REGISTRY_USERNAME", "SCHEMA_REGISTRY_PASSWORD");
  if (enrichUrl !== undefined) draft.faults.push(...faultsOf(() => urlTemplate(enrichUrl)));
}

function checkAtMost(draft: Draft, settings: Settings): void {
  const bounds = [
    ["BATCH_SIZE", "MAX_BUFFERED_POINTS", settings.batchSize, settings.maxBufferedPoints],
    ["RETRY_FREQ_MS", "RETRY_MAX_MS", settings.retryFreqMs, settings.retryMaxMs],
  ] as const;
  for (const [name, boundName, value, bound] of bounds) {
    if (value > bound && draft.trusts(boundName)) {
      draft.fault(name, `is more than ${boundName}, ${bound}; lower the one or raise the other`);
    }
  }
}

function checkSchedules(draft: Draft): void {
  for (const name of ["SAVEPOINT_CRON", "AUDIT_CRON"] as const) {
    const schedule = draft.texts.get(name);
    if (schedule === undefined) continue;
    const cron = createRequire(import.meta.url)("node-cron") as { validate(schedule: string): boolean };
    if (!cron.validate(schedule)) draft.fault(name, 'is not a cron schedule such as "0 3 * * *", for 03:00 each day');
  }
  for (const name of ["SAVEPOINT_CRON", "RESTORE_FROM"] as const) {
    if (draft.has(name)) draft.require("SAVEPOINT_URL", `${name} needs the folder or bucket for savepoints`);
  }
}

function checkShards(draft: Draft, { shards, checkpointDir }: Settings): void {
  if (shards === 1 || checkpointDir === undefined) return;
  const why = "shards exchange their windows in the transactions of checkpoints in Kafka";
  draft.fault("SHARDS", `does not go with CHECKPOINT_DIR, since ${why}; unset one`);
}

/** Gives the draft's settings, and adds to its faults and warnings. */
export function check(draft: Draft, needs: Needs): Settings {
  const earlier = draft.faults.length;
  // The queries come first, since they may give the topics. Their faults are shown after those of the connections.
  const settings = checkQueries(draft, withSchema(draft, draft.settings()), needs);
  const ofQueries = draft.faults.splice(earlier);
  const needsCluster = needs.kafka !== undefined || (needs.checkpoints === true && !draft.has("CHECKPOINT_DIR"));
  if (needsCluster) checkCluster(draft, settings);
  if (needsCluster) checkShards(draft, settings);
  if (needs.kafka === "topics") checkTopics(draft, settings);
  if (needs.influx) checkInflux(draft, settings);
  if (needs.definition)
    draft.require("TIME_FIELD", "give timestamp() for a Kafka record's time, or the path of the event's");
  checkInput(draft, settings);
  draft.faults.push(...ofQueries);
  checkAtMost(draft, settings);
  checkSchedules(draft);

  return settings;
}
