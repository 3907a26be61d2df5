/** Tries a job whose input is a file. It needs nothing of Kafka. */
import type { Log } from "../../base/log.js";
import type { Settings } from "../../config/settings.js";
import { connectReading } from "../../connectors/wiring/wiring.js";
import type { Definition, Some } from "../../query/plan/definition.js";
import { checkDestinations, tryDestinations } from "./destinations.js";
import { attempt, type CheckFinding, fault } from "./finding.js";
import { checkSample, findingsOfSample, type Sampled } from "./sample.js";

export async function checkFileJob(
  settings: Settings,
  definitions: Some<Definition>,
  file: string,
  log: Log,
): Promise<CheckFinding[]> {
  // The sample is taken in the order of the lines, which needs no index of the file's times.
  const asWritten = { ...settings, hasWindowGrace: true };
  const reading = await connectReading({ settings: asWritten, input: file, log, report: () => undefined });
  let sampled: Sampled[] = [];
  const tryAll = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    // A file stands in for every topic.
    const anyTopic = definitions.map((definition) => ({ ...definition, from: undefined }));
    sampled = await checkSample(reading, settings, anyTopic, signal, !settings.hasWindowGrace);
    return findingsOfSample(sampled, definitions.length);
  };
  const events = await attempt("events", tryAll, fault, Infinity).finally(() => reading.close());
  const tried = await tryDestinations(settings, definitions);
  return [...events, ...(await checkDestinations(settings, definitions, tried, sampled))];
}
