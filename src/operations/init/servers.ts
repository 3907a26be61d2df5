/** Settles where the job reads and writes. */
import { within } from "../../base/deadline.js";
import { HaltError } from "../../base/errors.js";
import type { Log } from "../../base/log.js";
import { isLeftOutOfPatterns } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { connectKafka } from "../../connectors/wiring/clients.js";
import { CHECK_TIMEOUT_MS, isFault } from "../check/finding.js";
import { checkInputs } from "../check/inputs.js";
import type { Answers } from "./answers.js";
import { jobNameOf } from "./names.js";

const TOPICS_SHOWN = 20;

/** Gives up on work that a server does not answer. */
export async function inTime<T>(server: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const outcome = await within(CHECK_TIMEOUT_MS, new AbortController().signal, async (signal) => [await work(signal)]);
  if (outcome !== undefined) return outcome[0] as T;
  throw new HaltError(
    `${server} has not answered in ${CHECK_TIMEOUT_MS / 1000} s; check its address, and any firewall`,
  );
}

/** Gives a client of the cluster, which has the job's topics. */
export async function settleTopics(answers: Answers, log: Log): Promise<KafkaClient> {
  await answers.settle({
    setting: "KAFKA_BROKERS",
    text: "To read a file, run weir init FILE. To read a topic, say where Kafka is, as in localhost:9092.",
  });
  const isNamed = answers.has("KAFKA_GROUP_ID");
  // The name follows from the topic. Reading joins no group, so until then any will do.
  answers.fill({ KAFKA_GROUP_ID: "weir" });
  await answers.complete({ kafka: "cluster" });
  const kafka = await connectKafka(answers.read(), log);
  try {
    const known = answers.has("KAFKA_TOPICS") ? [] : await inTime("Kafka", (it) => kafka.setup().topicNames(it));
    const topics = known.filter((topic) => !isLeftOutOfPatterns(topic)).sort();
    const more = topics.length > TOPICS_SHOWN ? ` These are the first ${TOPICS_SHOWN} of ${topics.length}.` : "";
    await answers.settle({
      setting: "KAFKA_TOPICS",
      text: `Which topic has the events?${more}`,
      choices: topics.slice(0, TOPICS_SHOWN).map((topic) => ({ texts: { KAFKA_TOPICS: topic } })),
      verify: (settings) => missingTopic(settings, kafka),
    });
  } catch (error) {
    await kafka.close();
    throw error;
  }
  if (!isNamed) answers.set({ KAFKA_GROUP_ID: groupIdOf(answers.read()) });
  return kafka;
}

export function groupIdOf(settings: Settings): string {
  return `weir-${jobNameOf(settings, undefined).replace(/\W+/g, "_")}`;
}

async function missingTopic(settings: Settings, kafka: KafkaClient): Promise<string | undefined> {
  const fault = (await checkInputs(settings, kafka, [])).findings.find(isFault);
  if (fault === undefined) return undefined;
  const message = [fault.message, fault.remedy].filter(Boolean).join(" ");
  // No other topic would mend a cluster that cannot be reached.
  if (!fault.remedy?.includes("KAFKA_TOPICS")) throw new HaltError(message);
  return message;
}

/** A job can be previewed with no InfluxDB, so that may be left for later. Nothing is sent to it. */
export async function settleInflux(answers: Answers): Promise<void> {
  const isGiven = answers.has("INFLUX_URL");
  await answers.settle({
    setting: "INFLUX_URL",
    text: "Where is InfluxDB, as in http://localhost:8086? Press Enter to leave that for later.",
    suggestion: "",
  });
  if (!answers.has("INFLUX_URL")) return;
  if (!answers.has("INFLUX_BUCKET") && !answers.has("INFLUX_ORG") && !answers.has("INFLUX_DATABASE")) {
    const text = "For InfluxDB 2 or Cloud, which bucket takes the points? Press Enter for InfluxDB 1 or 3.";
    await answers.settle({ setting: "INFLUX_BUCKET", text, suggestion: "" });
  }
  await answers.complete({ influx: true });
  if (!isGiven) await settleLogin(answers);
  await answers.complete({ influx: true });
}

async function settleLogin(answers: Answers): Promise<void> {
  if (answers.has("INFLUX_BUCKET")) {
    await answers.settle({ setting: "INFLUX_ORG", text: "Which organization has the bucket?", suggestion: "" });
  } else if (!answers.has("INFLUX_TOKEN")) {
    const text = "For InfluxDB 1, which user logs in? Press Enter for none.";
    await answers.settle({ setting: "INFLUX_USERNAME", text, suggestion: "" });
  }
  if (answers.has("INFLUX_USERNAME")) return;
  await answers.settle({ setting: "INFLUX_TOKEN", text: "What is the token? Press Enter for none.", suggestion: "" });
}
