/** Tries all that a job depends on, and changes none of it. */
import type { Log } from "../../base/log.js";
import { definitionsOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { connectReading } from "../../connectors/wiring/wiring.js";
import { type Definition, hasNoWindow, nameOf, outerOf, type Some } from "../../query/plan/definition.js";
import { describeWindows } from "../../query/plan/windowing.js";
import type { Reading } from "../../runtime/ports/world.js";
import { checkDestinations, tryDestinations } from "./destinations.js";
import { checkFileJob } from "./file-job.js";
import { attempt, CHECK_TIMEOUT_MS, type CheckFinding, fault, isFault, ok, warning } from "./finding.js";
import { checkInputs } from "./inputs.js";
import { checkAcls, checkBrokers, checkGroup, checkOwnTopics } from "./kafka.js";
import { checkSample, findingsOfSample, type Sampled } from "./sample.js";
import { checkState } from "./state.js";

/** Several queries may take this many times as long over the sample as one may. */
const SAMPLE_PATIENCE_MAX = 4;

/** A check that depends on one with a fault is left out, so that each cause shows once. */
export async function checkJob(settings: Settings, log: Log, file?: string): Promise<CheckFinding[]> {
  const definitions = definitionsOf(settings);
  if (file !== undefined) return checkFileJob(settings, definitions, file, log);
  const reading = await connectReading({ settings, log, report: () => undefined });
  try {
    const access = tryDestinations(settings, definitions);
    const input = checkKafka(settings, definitions, reading.kafka as KafkaClient, reading, access);
    const [{ findings, sampled }, tried] = await Promise.all([input, access]);
    const output = await checkDestinations(settings, definitions, tried, sampled);
    return [...checkSettings(settings, definitions), ...findings, ...output];
  } finally {
    await reading.close();
  }
}

/** Settings that cannot work have been refused by now. */
function checkSettings(settings: Settings, definitions: Some<Definition>): CheckFinding[] {
  const { kafkaGroupId, kafkaSaslMechanism: mechanism } = settings;
  const [first] = definitions;
  const work =
    definitions.length > 1
      ? `has ${definitions.length} queries`
      : `writes ${hasNoWindow(first) ? "a point for each event" : describeWindows(outerOf(first))} to ${nameOf(first)}`;
  const findings = [ok("settings", `Job ${kafkaGroupId} ${work}.`)];
  if ((mechanism === "plain" || mechanism === "oauthbearer") && !settings.kafkaSsl) {
    const remedy = "Set KAFKA_SSL=true, and name a listener with TLS.";
    findings.push(warning("settings", `With ${mechanism} and no TLS, the login crosses the network readable.`, remedy));
  }
  return findings;
}

/** The spans in `sampled` are of the events that the job has yet to read. */
async function checkKafka(
  settings: Settings,
  definitions: Some<Definition>,
  kafka: KafkaClient,
  reading: Reading,
  otherChecks: Promise<unknown>,
): Promise<{ findings: CheckFinding[]; sampled: readonly Sampled[] }> {
  let sampled: Sampled[] = [];
  const findings = await checkBrokers(settings, kafka);
  if (findings.some(isFault)) return { findings, sampled };
  findings.push(...(await checkAcls(settings, kafka)));
  if (findings.some(isFault)) return { findings, sampled };
  const [group, inputs, own, state] = await Promise.all([
    checkGroup(settings, kafka),
    checkInputs(settings, kafka, definitions),
    checkOwnTopics(settings, kafka),
    checkState(settings, definitions, kafka),
  ]);
  findings.push(...group, ...inputs.findings, ...own, ...state.findings);
  if (inputs.fed.length === 0) return { findings, sampled };

  const { kafkaStartFrom: from } = settings;
  const firstMs = typeof from === "number" ? from : from === "latest" ? Date.now() : -Infinity;
  const tryAll = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    sampled = (await checkSample(reading, settings, inputs.fed, signal)).map(({ span, ...rest }) => {
      const startMs = state.closedMs.get(rest.name) ?? firstMs;
      return {
        ...rest,
        span: span && { oldestMs: Math.max(span.oldestMs, startMs), newestMs: Math.max(span.newestMs, startMs) },
      };
    });
    return findingsOfSample(sampled, definitions.length);
  };
  // Beside the sample's work, they would spend their time limits waiting for the processor.
  await otherChecks;
  const events = await attempt(
    "events",
    tryAll,
    fault,
    CHECK_TIMEOUT_MS * Math.min(inputs.fed.length, SAMPLE_PATIENCE_MAX),
  );
  return { findings: [...findings, ...events], sampled };
}
