import { definitionsOf } from "../../../config/definitions.js";
import { hasNoWindow, nameOf, outerOf } from "../../../query/plan/definition.js";
import { describeWindows } from "../../../query/plan/windowing.js";
import { mentionQueries } from "../../../runtime/dead-letters/mention.js";
import type { Settings } from "../../../config/settings.js";
import { formatCount } from "../../../base/format.js";
import type { Replica } from "../../../runtime/task/replica.js";
import { lagOf } from "../../../runtime/status/status.js";
import type { Mode } from "../../../runtime/source/partition-discovery.js";
import type { Log } from "../../../base/log.js";
import { Service } from "../../service/service.js";
import { describeEvents, describePoints, nameShards } from "../../../runtime/status/words.js";
import type { Invocation } from "./command.js";
import { collectBuffersSooner, letHeapGrowInFloods, letHeapGrowWhileThereIsRoom } from "./memory.js";
import { type Progress, showProgress } from "../terminal/progress.js";
import { formatDuration } from "../../../base/duration.js";

const PLACES_NAMED_MAX = 4;
/** For leaving the group, a savepoint, the archive and the last alerts. The manual tells users to allow 10 seconds. */
const AFTER_TIMEOUT_MS = 9000;

export async function run({ settings, given, operands: [input], options, log }: Invocation): Promise<number> {
  const mode: Mode = options["close-windows"] ? "close-windows" : options.drain ? "drain" : "follow";
  const service = await Service.open({ settings, input, mode, log });
  const { replica } = service;
  log.info({}, introduction(settings, input));
  // Each event's point lives until InfluxDB has answered.
  const passesThrough = definitionsOf(settings).some(hasNoWindow);
  if (passesThrough) letHeapGrowWhileThereIsRoom();
  else service.listen(letHeapGrowInFloods);
  collectBuffersSooner(settings, passesThrough);
  const untrap = stopOnSignals(replica, settings, log);
  const http =
    settings.httpPort === "off" ? undefined : await (await import("../../admin/server.js")).serve(service, given);
  const hasEnd = mode !== "follow" || (input !== undefined && !/^(-$|tcp:)/i.test(input));
  const hideProgress = hasEnd ? showProgress(log, progressOf(replica)) : undefined;
  try {
    await service.run();
  } finally {
    hideProgress?.();
    untrap();
    await http?.close();
  }

  const { task, tasks } = replica.status();
  if (task === undefined || (!replica.endedCleanly && task.checkpointing.enabled)) {
    log.info({}, task === undefined ? "Stopped." : "Stopped with no last checkpoint. The one before it stands.");
    return 0;
  }
  const { ledger, openWindows, checkpointing, queries } = task;
  for (const { name, ledger } of queries.length > 1 ? queries : []) {
    log.info({ query: name }, `${name}: ${describeEvents(ledger)}. ${describePoints(ledger)}.`);
  }
  const isKept = checkpointing.enabled || input === undefined;
  const fate = checkpointing.enabled ? "in the checkpoint" : isKept ? "to be read again" : "unwritten";
  const left = [
    openWindows && formatCount(openWindows, "open window"),
    ledger.buffered && formatCount(ledger.buffered, "point"),
  ];
  const open = left.some(Boolean) ? ` Left ${fate}: ${left.filter(Boolean).join(" and ")}.` : "";
  const others = task.shards?.filter(({ shard }) => !tasks.some((it) => it.shard === shard)) ?? [];
  const scope = others.length > 0 ? ` That is the whole job, with what was last heard from ${nameShards(others)}.` : "";
  const summary = `Stopped. ${describeEvents(ledger, task.duplicates)}. ${describePoints(ledger)}.${open}${scope}`;
  if (isKept || openWindows + ledger.buffered === 0) log.info({ ledger }, summary);
  else log.warn({ ledger }, `${summary} CHECKPOINT_DIR would keep what is not written yet.`);
  return 0;
}

function introduction(settings: Settings, input: string | undefined): string {
  const definitions = definitionsOf(settings);
  const from = input === "-" ? "standard input" : (input ?? settings.kafkaTopics.join(", "));
  const lateness =
    settings.allowedLatenessMs > 0 ? ` and ${formatDuration(settings.allowedLatenessMs)} of lateness` : "";
  const grace = `with ${formatDuration(settings.windowGraceMs)} of grace${lateness}`;
  const places = new Set(definitions.map((it) => it.destination ?? settings.influxBucket ?? settings.influxDatabase));
  const to = places.size > PLACES_NAMED_MAX ? formatCount(places.size, "destination") : [...places].join(", ");
  const shards = input === undefined && settings.shards > 1 ? ` The job has ${settings.shards} shards.` : "";
  if (definitions.length > 1)
    return `Aggregating ${from} in ${mentionQueries(definitions.map(nameOf))} ${grace}, into ${to}.${shards}`;
  const { groupBy, measurement } = outerOf(definitions[0]);
  if (hasNoWindow(definitions[0]))
    return `Writing each event of ${from} as a point, into ${measurement} of ${to}.${shards}`;
  const windows = `${describeWindows(outerOf(definitions[0]))} ${grace}`;
  const per = groupBy.toLowerCase() === "none" ? "" : ` per ${groupBy}`;
  return `Aggregating ${from}${per} in ${windows}, into measurement ${measurement} of ${to}.${shards}`;
}

/** The first signal asks for a last checkpoint, and the second does not wait for it. */
function stopOnSignals(replica: Replica, { shutdownTimeoutMs }: Settings, log: Log): () => void {
  const exit = (): void => {
    log.warn({}, "What follows a stop has not ended in time, so Weir exits without it. The last checkpoint is safe.");
    process.exit();
  };
  let signalled = false;
  const stop = (signal: NodeJS.Signals): void => {
    log.info({}, signalled ? `${signal} again: stopping at once.` : `${signal}: stopping cleanly.`);
    if (signalled) replica.abort();
    else replica.stop();
    setTimeout(exit, (signalled ? 0 : shutdownTimeoutMs) + AFTER_TIMEOUT_MS).unref();
    signalled = true;
  };
  process.on("SIGTERM", stop).on("SIGINT", stop);
  return () => void process.off("SIGTERM", stop).off("SIGINT", stop);
}

function progressOf(replica: Replica): () => Progress | undefined {
  let firstLag = 0;
  return () => {
    const { task, fractionRead } = replica.status();
    if (task === undefined) return undefined;
    const lag = lagOf(task);
    firstLag = Math.max(firstLag, lag);
    const fraction = fractionRead ?? (firstLag > 0 ? 1 - lag / firstLag : undefined);
    return { fraction, events: task.ledger.events, note: `${formatCount(task.ledger.written, "point")} written` };
  };
}
