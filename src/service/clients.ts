/** The settings, turned into what each client takes. */
import type { Settings } from "../config/settings.js";
import type { DecodeOptions } from "../decode/formats.js";
import type { InfluxTarget } from "../influx/target.js";
import type { KafkaClient, KafkaOptions } from "../kafka/client.js";
import type { Log } from "../log.js";

export function influxTargetOf(settings: Settings): InfluxTarget {
  return {
    url: settings.influxUrl as string,
    token: settings.influxToken,
    org: settings.influxOrg,
    bucket: settings.influxBucket,
    database: settings.influxDatabase,
    retentionPolicy: settings.influxRetentionPolicy,
    username: settings.influxUsername,
    password: settings.influxPassword,
    ca: settings.influxSslCa,
  };
}

export function decodeOptionsOf(settings: Settings): Partial<DecodeOptions> {
  const { inputFormat: format, csvColumns, csvDelimiter, csvDecimal, schemaRegistryUrl: url } = settings;
  const login = { username: settings.schemaRegistryUsername, password: settings.schemaRegistryPassword };
  return { format, csvColumns, csvDelimiter, csvDecimal, schemaRegistry: url === undefined ? url : { url, ...login } };
}

export async function connectKafka(settings: Settings, log: Log): Promise<KafkaClient> {
  const { KafkaClient } = await import("../kafka/client.js");
  const { kafkaSslCa: ca, kafkaSslCert: cert, kafkaSslKey: key } = settings;
  return new KafkaClient({
    brokers: settings.kafkaBrokers,
    groupId: settings.kafkaGroupId as string,
    deadLetterTopic: settings.dlqTopic as string,
    ssl: settings.kafkaSsl ? { ca, cert, key } : undefined,
    sasl: saslOf(settings),
    log,
  });
}

function saslOf(settings: Settings): KafkaOptions["sasl"] {
  const { kafkaSaslMechanism: mechanism, kafkaSaslUsername: username, kafkaSaslPassword: password } = settings;
  if (mechanism !== "plain" && mechanism !== "scram-sha-256" && mechanism !== "scram-sha-512") return undefined;
  return { mechanism, username: username as string, password: password as string };
}
