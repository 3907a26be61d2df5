/** Tries all that a job depends on, and changes none of it. */
import type { Settings } from "../../config/settings.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { changesFrom, needsRebuild, otherShards } from "../../runtime/recovery/redefine.js";
import type { Reading } from "../../runtime/ports/world.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import type { Log } from "../../base/log.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { peekHeader, refuseLostShuffle } from "../../runtime/shard/whole.js";
import { attempt, fault, type CheckFinding, isFault, ok, warning } from "./finding.js";
import { checkAccess, checkFields, checkRetention, type TimeSpan } from "./influx.js";
import { checkAcls, checkBrokers, checkGroup, checkInputs, checkOwnTopics } from "./kafka.js";
import { checkSample, type Sampled } from "./sample.js";
import { definitionOf } from "../../config/checks.js";
import { formatDuration } from "../../base/duration.js";
import { connectReading, storesOf } from "../../connectors/wiring/wiring.js";

/** A check that depends on one with a fault is left out, so that each cause shows once. */
export async function checkJob(settings: Settings, log: Log): Promise<CheckFinding[]> {
  const influx = new InfluxReader(influxTargetOf(settings));
  const reading = await connectReading({ settings, log, report: () => undefined });
  try {
    const [input, access] = await Promise.all([
      checkKafka(settings, reading.kafka as KafkaClient, reading),
      checkAccess(settings, influx),
    ]);
    const stored = access.some(({ status }) => status !== "ok")
      ? []
      : await Promise.all([checkFields(settings, influx), input.span ? checkRetention(influx, input.span) : []]);
    return [...checkSettings(settings), ...input.findings, ...access, ...stored.flat()];
  } finally {
    influx.close();
    await reading.close();
  }
}

/** Settings that cannot work have been refused by now. */
function checkSettings(settings: Settings): CheckFinding[] {
  const { kafkaGroupId, windowSizeMs, measurement, kafkaSaslMechanism: mechanism } = settings;
  const job = `Job ${kafkaGroupId} writes windows of ${formatDuration(windowSizeMs)} to ${measurement}.`;
  const findings = [ok("settings", job)];
  if ((mechanism === "plain" || mechanism === "oauthbearer") && !settings.kafkaSsl) {
    const remedy = "Set KAFKA_SSL=true, and name a listener with TLS.";
    findings.push(warning("settings", `With ${mechanism} and no TLS, the login crosses the network readable.`, remedy));
  }
  return findings;
}

async function checkKafka(settings: Settings, kafka: KafkaClient, reading: Reading): Promise<Sampled> {
  const findings = await checkBrokers(settings, kafka);
  if (findings.some(isFault)) return { findings };
  findings.push(...(await checkAcls(settings, kafka)));
  if (findings.some(isFault)) return { findings };
  const [group, inputs, own, state] = await Promise.all([
    checkGroup(settings, kafka),
    checkInputs(settings, kafka),
    checkOwnTopics(settings, kafka),
    checkState(settings, kafka),
  ]);
  findings.push(...group, ...inputs, ...own, ...state.findings);
  if (inputs.every(isFault)) return { findings };

  let span: TimeSpan | undefined;
  const events = await attempt("events", async (signal) => {
    const sampled = await checkSample(reading, settings, signal);
    span = sampled.span;
    return sampled.findings;
  });
  const { kafkaStartFrom: from } = settings;
  const startMs = state.closedMs ?? (typeof from === "number" ? from : from === "latest" ? Date.now() : -Infinity);
  const unread = span && { oldestMs: Math.max(span.oldestMs, startMs), newestMs: Math.max(span.newestMs, startMs) };
  return { findings: [...findings, ...events], span: unread };
}

/** `closedMs` is how far the stored job has come. */
async function checkState(
  settings: Settings,
  kafka: KafkaClient,
): Promise<{ findings: CheckFinding[]; closedMs?: number }> {
  let closedMs: number | undefined;
  const findings = await attempt("checkpoint", async (signal) => {
    const stores = storesOf(settings, kafka);
    const header = await peekHeader(stores, signal);
    if (header === undefined || header.retired) return [ok("checkpoint", "There is none to go on from.")];
    closedMs = header.core.closedMs ?? undefined;
    const misfit = settings.restoreFrom === undefined ? otherShards(header, settings) : undefined;
    if (misfit !== undefined) return [fault("checkpoint", `${misfit.setting} ${misfit.message}`)];
    if (header.control.shards !== undefined && settings.restoreFrom === undefined)
      await refuseLostShuffle(stores, signal);
    const changes = changesFrom(header, definitionOf(settings));
    if (changes.length === 0) return [ok("checkpoint", `Checkpoint ${header.sequence} is of this same job.`)];
    if (settings.onJobChange === "fail") return changes.map((it) => fault("checkpoint", `${it.setting} ${it.message}`));
    const changed = changes.map((it) => it.setting).join(", ");
    const effect = needsRebuild(changes) ? "read its open windows again" : "read these topics from its open windows on";
    return [warning("checkpoint", `${changed} changed, so the job will ${effect}.`)];
  });
  return { findings, closedMs };
}
