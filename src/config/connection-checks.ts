/** Whether the settings for Kafka and for InfluxDB make sense together. */
import { checkpointTopic, replayTopic, shuffleTopic } from "./topic-names.js";
import type { Draft } from "./draft.js";
import { isKeyOf } from "./kinds/pem.js";
import type { SettingName } from "./schema.js";
import type { Settings } from "./settings.js";

/** Each of the two needs the other. */
export function checkPair(draft: Draft, one: SettingName, other: SettingName): void {
  if (draft.has(one)) draft.require(other, `${one} needs it`);
  if (draft.has(other)) draft.require(one, `${other} needs it`);
}

function checkTls(draft: Draft, settings: Settings): void {
  checkPair(draft, "KAFKA_SSL_CERT", "KAFKA_SSL_KEY");
  const { kafkaSslCert, kafkaSslKey } = settings;
  if (kafkaSslCert !== undefined && kafkaSslKey !== undefined && !isKeyOf(kafkaSslCert, kafkaSslKey)) {
    draft.fault("KAFKA_SSL_KEY", "is not the key of the first certificate in KAFKA_SSL_CERT; give the matching pair");
  }
  if (settings.kafkaSsl) return;
  const user = (["KAFKA_SSL_CA", "KAFKA_SSL_CERT"] as const).find((name) => draft.has(name));
  if (user !== undefined) draft.fault("KAFKA_SSL", `turns TLS off, but ${user} is set; make it true, or unset that`);
  else if (settings.kafkaSaslMechanism === "aws-msk-iam") draft.fault("KAFKA_SSL", "must be true for aws-msk-iam");
}

const LOGIN: readonly SettingName[] = ["KAFKA_SASL_USERNAME", "KAFKA_SASL_PASSWORD"];

const SASL_PARTS: Readonly<Record<NonNullable<Settings["kafkaSaslMechanism"]>, readonly SettingName[]>> = {
  plain: LOGIN,
  "scram-sha-256": LOGIN,
  "scram-sha-512": LOGIN,
  oauthbearer: ["KAFKA_OAUTH_TOKEN_URL", "KAFKA_OAUTH_CLIENT_ID", "KAFKA_OAUTH_CLIENT_SECRET"],
  "aws-msk-iam": ["KAFKA_AWS_REGION"],
};

function checkSasl(draft: Draft, { kafkaSaslMechanism: mechanism }: Settings): void {
  const given = [...new Set(Object.values(SASL_PARTS).flat())].filter((name) => draft.has(name));
  if (mechanism === undefined) {
    const [part] = given;
    if (part === undefined) return;
    const fitting = Object.entries(SASL_PARTS).filter(([, parts]) => parts.includes(part));
    draft.require("KAFKA_SASL_MECHANISM", `${part} needs it to be ${fitting.map(([name]) => name).join(" or ")}`);
    return;
  }
  for (const name of SASL_PARTS[mechanism]) draft.require(name, `${mechanism} needs it`);
  for (const name of given.filter((it) => !SASL_PARTS[mechanism].includes(it))) {
    draft.warnings.push(`${name} is ignored, since KAFKA_SASL_MECHANISM is ${mechanism}`);
  }
}

export function checkCluster(draft: Draft, settings: Settings): void {
  draft.require("KAFKA_BROKERS", "give the brokers' addresses");
  draft.require("KAFKA_GROUP_ID", "give the job a name");
  checkTls(draft, settings);
  checkSasl(draft, settings);
}

export function checkTopics(draft: Draft, settings: Settings): void {
  const { kafkaGroupId, kafkaTopics, dlqTopic, kafkaStartFrom, kafkaStopAtMs = Infinity } = settings;
  if (kafkaTopics.length === 0 && draft.trusts("QUERIES")) {
    draft.require(
      "KAFKA_TOPICS",
      `${draft.has("QUERIES") ? "name a topic with FROM, or " : ""}give the topics to read`,
    );
  }
  const refuseTopic = (why: string): void => {
    if (draft.has("KAFKA_TOPICS")) draft.fault("KAFKA_TOPICS", `holds ${why}`);
    else draft.faults.push({ setting: "QUERIES", message: `a FROM names ${why}` });
  };
  if (dlqTopic !== undefined && kafkaTopics.includes(dlqTopic) && draft.trusts("DLQ_TOPIC")) {
    refuseTopic(`${dlqTopic}, so the job would read its own dead letters; set another DLQ_TOPIC`);
  }
  const own =
    kafkaGroupId === undefined ? [] : [checkpointTopic, replayTopic, shuffleTopic].map((name) => name(kafkaGroupId));
  for (const topic of own) {
    if (kafkaTopics.includes(topic)) {
      refuseTopic(`${topic}, a topic of the job's own; choose another KAFKA_GROUP_ID`);
    }
    if (dlqTopic === topic) draft.fault("DLQ_TOPIC", "is a topic that the job has another use for; choose another");
  }
  if (typeof kafkaStartFrom === "number" && kafkaStopAtMs <= kafkaStartFrom) {
    draft.fault("KAFKA_STOP_AT", `must be later than KAFKA_START_FROM, ${draft.shown("KAFKA_START_FROM")}`);
  }
  if (settings.inputFormat === "csv") draft.require("CSV_COLUMNS", "CSV in Kafka has no header, so name its columns");
}

function checkBucket(draft: Draft): void {
  if (draft.has("INFLUX_DATABASE")) {
    draft.fault("INFLUX_BUCKET", "is set together with INFLUX_DATABASE; keep the bucket for 2.x, else the database");
    return;
  }
  for (const name of ["INFLUX_RETENTION_POLICY", "INFLUX_USERNAME", "INFLUX_PASSWORD"] as const) {
    if (draft.has(name)) draft.fault(name, "is for 1.x and does not go with INFLUX_BUCKET; unset one of them");
  }
  for (const name of ["INFLUX_ORG", "INFLUX_TOKEN"] as const) {
    if (!draft.has(name)) draft.warnings.push(`${name} is not set; InfluxDB 2.x takes no write without it`);
  }
}

function checkDatabase(draft: Draft): void {
  if (draft.has("INFLUX_TOKEN") && (draft.has("INFLUX_USERNAME") || draft.has("INFLUX_PASSWORD"))) {
    draft.fault("INFLUX_TOKEN", "is set together with a user's login; keep the token for 3, or the login for 1.x");
  } else {
    checkPair(draft, "INFLUX_USERNAME", "INFLUX_PASSWORD");
  }
  if (draft.has("INFLUX_ORG")) draft.warnings.push("INFLUX_ORG is ignored, since it goes with INFLUX_BUCKET alone");
}

export function checkInflux(draft: Draft, { influxUrl = "" }: Settings): void {
  draft.require("INFLUX_URL", "give InfluxDB's address");
  if (draft.has("INFLUX_SSL_CA") && /^http:/i.test(influxUrl)) {
    draft.fault("INFLUX_URL", "does not use TLS, but INFLUX_SSL_CA is set; begin it with https://, or unset that");
  }
  if (draft.has("INFLUX_BUCKET")) checkBucket(draft);
  else if (draft.has("INFLUX_DATABASE")) checkDatabase(draft);
  else if (draft.has("INFLUX_ORG")) draft.require("INFLUX_BUCKET", "give the bucket to write to");
  else draft.require("INFLUX_DATABASE", "give INFLUX_BUCKET for 2.x, or for 1.x and 3 the database to write to");
}
