/** The kinds of value that name things in Kafka. */
import { TOPIC, TOPIC_RULE } from "../../base/topic.js";
import { instant, type SettingKind, list, matching, Misfit, splitList } from "./kinds.js";

const BROKER = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i;

export const brokers = list("HOST:PORT", (item) => {
  if (item.includes("://")) return new Misfit("has a scheme; write host:port alone, and for TLS set KAFKA_SSL=true");
  const [, host, port = "9092"] = BROKER.exec(item) ?? [];
  if (host !== undefined && Number(port) >= 1 && Number(port) <= 65_535) return `${host}:${port}`;
  return new Misfit("is not a comma list of host:port, such as kafka-1:9092,kafka-2:9092");
});

export const topic = matching("TOPIC", TOPIC, `is not a topic's name: ${TOPIC_RULE}`);

/** Kafka's 249 characters, less room for `-checkpoints`. */
export const groupId = matching(
  "ID",
  /^[\w.-]{1,237}$/,
  "cannot name the job's topics; use up to 237 letters, digits, dots, dashes and underscores",
);

/** A comma inside a `/regex/`, as in `{1,3}`, does not end it. */
function splitTopics(value: string): string[] {
  return value.split(/(\/[^/]*\/[a-z]*)/).flatMap((part, at) => (at % 2 === 1 ? [part] : splitList(part)));
}

function parseTopic(item: string): string | RegExp | Misfit {
  const [, source, flags] = /^\/(.+)\/(i?)$/.exec(item) ?? [];
  if (source === undefined) {
    return TOPIC.test(item) ? item : new Misfit(`holds what is neither a topic's name (${TOPIC_RULE}) nor a /regex/`);
  }
  try {
    return new RegExp(source, flags);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return new Misfit(`holds a broken /regex/ (${error.message})`);
  }
}

export const topics = list<string | RegExp, string | RegExp>("TOPIC", parseTopic, splitTopics);

export const startPoint: SettingKind<"earliest" | "latest" | "committed" | number, string | number | Date, ""> = {
  ...instant,
  placeholder: "earliest|latest|committed|TIME",
  suffix: "",
  parse(value) {
    const word = value.toLowerCase();
    if (word === "earliest" || word === "latest" || word === "committed") return word;
    const timeMs = instant.parse(value);
    return timeMs instanceof Misfit
      ? new Misfit("is not earliest, latest, committed or a time such as 2026-03-10T12:00Z")
      : timeMs;
  },
};
