/** The settings, turned into what each client takes. */
import { cachedToken, type Token } from "../auth/token-cache.js";
import { systemClock } from "../clock.js";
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
  return {
    format,
    encoding: settings.inputEncoding,
    csvColumns,
    csvDelimiter,
    csvDecimal,
    schemaRegistry: url === undefined ? url : { url, ...login },
  };
}

export async function connectKafka(settings: Settings, log: Log): Promise<KafkaClient> {
  const { KafkaClient } = await import("../kafka/client.js");
  const { kafkaSslCa: ca, kafkaSslCert: cert, kafkaSslKey: key } = settings;
  return new KafkaClient({
    brokers: settings.kafkaBrokers,
    groupId: settings.kafkaGroupId as string,
    deadLetterTopic: settings.dlqTopic as string,
    ssl: settings.kafkaSsl ? { ca, cert, key } : undefined,
    sasl: await saslOf(settings),
    log,
  });
}

export async function saslOf(settings: Settings): Promise<KafkaOptions["sasl"]> {
  const { kafkaSaslMechanism: mechanism, kafkaSaslUsername: username, kafkaSaslPassword: password } = settings;
  if (mechanism === undefined) return undefined;
  if (mechanism === "oauthbearer" || mechanism === "aws-msk-iam") {
    return { mechanism: "oauthbearer", token: cachedToken(await issuerOf(settings), systemClock) };
  }
  return { mechanism, username: username as string, password: password as string };
}

async function issuerOf(settings: Settings): Promise<() => Promise<Token>> {
  if (settings.kafkaSaslMechanism === "aws-msk-iam") {
    const { signMskToken } = await import("../auth/msk.js");
    return () => signMskToken(settings.kafkaAwsRegion as string);
  }
  const { requestToken } = await import("../auth/oauth.js");
  return () =>
    requestToken({
      tokenUrl: settings.kafkaOauthTokenUrl as string,
      clientId: settings.kafkaOauthClientId as string,
      clientSecret: settings.kafkaOauthClientSecret as string,
      scope: settings.kafkaOauthScope,
      audience: settings.kafkaOauthAudience,
    });
}
