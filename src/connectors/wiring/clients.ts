/** The settings, turned into what each client takes. Secrets are getters, which follow their files: copy none. */
import { cachedToken, type AccessToken } from "../auth/token-cache.js";
import { systemClock } from "../../base/clock.js";
import { isKeyOf } from "../../config/kinds/pem.js";
import { latest } from "../../config/rotation.js";
import type { Settings } from "../../config/settings.js";
import type { InfluxTarget } from "../influx/target.js";
import type { KafkaClient, KafkaOptions } from "../kafka/client.js";
import type { Log } from "../../base/log.js";
import { Registry } from "../registry/client.js";
import type { Reading } from "../../runtime/ports/world.js";

/** With a query's `destination`, the target is that. */
export function influxTargetOf(settings: Settings, destination?: string): InfluxTarget {
  return {
    destination,
    url: settings.influxUrl as string,
    get token() {
      return latest(settings, "influxToken");
    },
    org: settings.influxOrg,
    bucket: settings.influxBucket,
    database: settings.influxDatabase,
    retentionPolicy: settings.influxRetentionPolicy,
    username: settings.influxUsername,
    get password() {
      return latest(settings, "influxPassword");
    },
    get ca() {
      return latest(settings, "influxSslCa");
    },
  };
}

export function registryOf(settings: Settings): Reading["openRegistry"] {
  if (settings.schemaRegistryUrl === undefined) return undefined;
  const address = {
    url: settings.schemaRegistryUrl,
    username: settings.schemaRegistryUsername,
    get password() {
      return latest(settings, "schemaRegistryPassword");
    },
  };
  return (context) => new Registry(address, context);
}

export async function connectKafka(
  settings: Settings,
  log: Log,
  onTrim?: KafkaOptions["onTrim"],
): Promise<KafkaClient> {
  const { KafkaClient } = await import("../kafka/client.js");
  const ssl = sslOf(settings);
  return new KafkaClient({
    brokers: settings.kafkaBrokers,
    groupId: settings.kafkaGroupId as string,
    deadLetterTopic: settings.dlqTopic as string,
    inputs: settings.kafkaTopics,
    get ssl() {
      return settings.kafkaSsl ? ssl() : undefined;
    },
    sasl: await saslOf(settings),
    log,
    onTrim,
  });
}

/** A certificate and its key are replaced one after the other. Until they match, the last pair serves. */
function sslOf(settings: Settings): () => KafkaOptions["ssl"] {
  let pair = { cert: settings.kafkaSslCert, key: settings.kafkaSslKey };
  return () => {
    const [cert, key] = [latest(settings, "kafkaSslCert"), latest(settings, "kafkaSslKey")];
    if (cert !== undefined && key !== undefined && isKeyOf(cert, key)) pair = { cert, key };
    return { ca: latest(settings, "kafkaSslCa"), ...pair };
  };
}

export async function saslOf(settings: Settings): Promise<KafkaOptions["sasl"]> {
  const { kafkaSaslMechanism: mechanism, kafkaSaslUsername: username } = settings;
  if (mechanism === undefined) return undefined;
  if (mechanism === "oauthbearer" || mechanism === "aws-msk-iam") {
    return { mechanism: "oauthbearer", token: cachedToken(await issuerOf(settings), systemClock) };
  }
  return {
    mechanism,
    username: username as string,
    get password() {
      return latest(settings, "kafkaSaslPassword") as string;
    },
  };
}

async function issuerOf(settings: Settings): Promise<() => Promise<AccessToken>> {
  if (settings.kafkaSaslMechanism === "aws-msk-iam") {
    const { signMskToken } = await import("../auth/msk.js");
    return () => signMskToken(settings.kafkaAwsRegion as string);
  }
  const { requestToken } = await import("../auth/oauth.js");
  return () =>
    requestToken({
      tokenUrl: settings.kafkaOauthTokenUrl as string,
      clientId: settings.kafkaOauthClientId as string,
      clientSecret: latest(settings, "kafkaOauthClientSecret") as string,
      scope: settings.kafkaOauthScope,
      audience: settings.kafkaOauthAudience,
    });
}
