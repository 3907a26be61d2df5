import { httpUrl, influxUrl, withoutLogin } from "../kinds/http.js";
import { brokers, groupId, startPoint, topics } from "../kinds/kafka.js";
import { choice, count, duration, instant, matching, milliseconds, text, yesOrNo } from "../kinds/kinds.js";
import { certificates, privateKey } from "../kinds/pem.js";
import { HOUR_MS, type SettingSection } from "./setting.js";

export const KAFKA = {
  KAFKA_BROKERS: {
    kind: brokers,
    required: true,
    example: "localhost:9092",
    doc: "The brokers to ask first. The port is 9092 where none is given.",
  },
  KAFKA_TOPICS: {
    kind: topics,
    required: true,
    example: "playback",
    defining: true,
    doc: "The topics to read, unless the queries name them with `FROM`. A `/regex/` never matches Weir's own topics.",
  },
  KAFKA_GROUP_ID: {
    kind: groupId,
    required: true,
    example: "viewers",
    doc: "Names the job, its consumer group and its own topics. Replicas of one job share it.",
  },
  KAFKA_START_FROM: {
    kind: startPoint,
    default: "earliest",
    doc: "Where a job with no checkpoint starts. `committed` takes over another program's group. A time is ISO 8601, in UTC unless it has an offset.",
  },
  KAFKA_STOP_AT: { kind: instant, example: "2026-03-11T00:00:00Z", doc: "The time at which a backfill ends." },
  KAFKA_ON_DATA_LOSS: {
    kind: choice("fail", "continue"),
    default: "fail",
    doc: "What to do when unread records have expired, or a topic was made anew.",
  },
} as const satisfies SettingSection;

export const KAFKA_SECURITY = {
  KAFKA_SSL: {
    kind: yesOrNo,
    otherwise: "`true` with a certificate or `aws-msk-iam`, else `false`",
    example: "true",
    doc: "Connect with TLS.",
  },
  KAFKA_SSL_CA: { kind: certificates, doc: "The private authority that signed the brokers' certificates." },
  KAFKA_SSL_CERT: { kind: certificates, doc: "The client's certificate, for mutual TLS." },
  KAFKA_SSL_KEY: { kind: privateKey, secret: true, doc: "That certificate's key, with no passphrase." },
  KAFKA_SASL_MECHANISM: {
    kind: choice("plain", "scram-sha-256", "scram-sha-512", "oauthbearer", "aws-msk-iam"),
    doc: "How to log in. Confluent Cloud's API keys use `plain`.",
  },
  KAFKA_SASL_USERNAME: { kind: text("NAME"), doc: "The user, for `plain` and SCRAM." },
  KAFKA_SASL_PASSWORD: { kind: text("SECRET"), secret: true, doc: "That user's password." },
  KAFKA_OAUTH_TOKEN_URL: {
    kind: httpUrl(withoutLogin("give it as KAFKA_OAUTH_CLIENT_ID and KAFKA_OAUTH_CLIENT_SECRET")),
    example: "https://login.example.com/oauth2/token",
    doc: "Where `oauthbearer` gets its tokens, by client credentials.",
  },
  KAFKA_OAUTH_CLIENT_ID: { kind: text("ID"), doc: "The OAuth client's id." },
  KAFKA_OAUTH_CLIENT_SECRET: { kind: text("SECRET"), secret: true, doc: "The OAuth client's secret." },
  KAFKA_OAUTH_SCOPE: { kind: text("SCOPE"), doc: "The scope to ask for." },
  KAFKA_OAUTH_AUDIENCE: { kind: text("AUDIENCE"), doc: "The audience to ask for. Auth0 needs it." },
  KAFKA_AWS_REGION: {
    kind: matching("REGION", /^[a-z]+(?:-[a-z]+)+-\d+$/, "is not an AWS region such as eu-west-1"),
    example: "eu-west-1",
    doc: "The cluster's region, for `aws-msk-iam`. Credentials come from the AWS SDK's own variables.",
  },
} as const satisfies SettingSection;

export const INFLUX = {
  INFLUX_URL: {
    kind: influxUrl,
    required: true,
    example: "http://localhost:8086",
    doc: "InfluxDB 1.x, 2.x, 3 or Cloud. It may have a path prefix.",
  },
  INFLUX_TOKEN: {
    kind: matching("SECRET", /^[!-~]+$/, "holds a space or a character that no token has; give the token alone"),
    secret: true,
    doc: "The API token, for 2.x and 3.",
  },
  INFLUX_ORG: { kind: text("NAME"), example: "acme", doc: "The organization, for 2.x." },
  INFLUX_BUCKET: { kind: text("NAME"), example: "video", doc: "The bucket, for 2.x." },
  INFLUX_DATABASE: { kind: text("NAME"), example: "video", doc: "The database, for 1.x, and with a token for 3." },
  INFLUX_RETENTION_POLICY: { kind: text("NAME"), doc: "The retention policy, for 1.x, if not the database's default." },
  INFLUX_USERNAME: { kind: text("NAME"), doc: "The user, for 1.x." },
  INFLUX_PASSWORD: { kind: text("SECRET"), secret: true, doc: "That user's password." },
  INFLUX_SSL_CA: { kind: certificates, doc: "The private authority that signed InfluxDB's certificate." },
} as const satisfies SettingSection;

export const SINK = {
  BATCH_SIZE: { kind: count(1, 1_000_000), default: "5000", doc: "Write as soon as this many points wait." },
  BATCH_FREQ_MS: {
    kind: milliseconds(1, 24 * HOUR_MS),
    default: "1000",
    doc: "Write a smaller batch once it has waited this long.",
  },
  RETRY_FREQ_MS: {
    kind: milliseconds(1, 24 * HOUR_MS),
    default: "500",
    doc: "The first pause after a failed write. Writes are retried for ever.",
  },
  RETRY_MAX_MS: {
    kind: milliseconds(1, 24 * HOUR_MS),
    default: "30000",
    doc: "The longest pause between retries. Set it to `RETRY_FREQ_MS` for a fixed pause.",
  },
  WRITE_TIMEOUT: { kind: duration(1, HOUR_MS), default: "30s", doc: "How long one write may take." },
  MAX_BUFFERED_POINTS: {
    kind: count(1, 100_000_000),
    default: "500000",
    doc: "Reading pauses while this many points are unwritten.",
  },
} as const satisfies SettingSection;
