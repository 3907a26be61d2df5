import { TaskError } from "../../../base/errors.js";

/** The error codes of Kafka's protocol that Weir acts on. */
export const Code = {
  offsetOutOfRange: 1,
  unknownTopic: 3,
  noLeader: 5,
  illegalGeneration: 22,
  unknownMember: 25,
  invalidSessionTimeout: 26,
  rebalancing: 27,
  topicExists: 36,
  invalidPartitions: 37,
  invalidTransactionTimeout: 50,
  memberIdRequired: 79,
} as const;

/** What a producer is told once its epoch is over. */
export const FENCED = [45, 47, 48, 49, 59, 90, 120] as const;

/**
 * - `unanswered`: the request may or may not have taken effect, and may get through later.
 * - `busy`: the broker turned it down for now, as it does while a leader moves.
 * - `denied`: an ACL is missing.
 * - `lasting`: asking again on the spot cannot help.
 */
export type FaultKind = "unanswered" | "busy" | "denied" | "lasting";

export class KafkaFault extends TaskError {
  readonly kind: FaultKind;
  /** Kafka's error code, where a broker gave one. */
  readonly code: number | undefined;

  constructor(kind: FaultKind, message: string, { code, cause }: { code?: number; cause?: unknown } = {}) {
    super(message, { cause });
    this.kind = kind;
    this.code = code;
  }

  get mayPass(): boolean {
    return this.kind === "unanswered" || this.kind === "busy";
  }
}

export function hasCode(error: unknown, ...codes: readonly number[]): error is KafkaFault {
  return error instanceof KafkaFault && error.code !== undefined && codes.includes(error.code);
}

/** What a request is for, in the words of an error message. */
export interface Purpose {
  /** Follows "Could not". */
  readonly doing: string;
  /** The ACL that it takes. */
  readonly needs: string;
}

export function explained(fault: KafkaFault, { doing, needs }: Purpose): KafkaFault {
  const wayOut = fault.kind === "denied" ? ` Grant this user ${needs}; \`weir topics\` lists all that it needs.` : "";
  return new KafkaFault(fault.kind, `Could not ${doing}: ${fault.message}${wayOut}`, {
    code: fault.code,
    cause: fault.cause ?? fault,
  });
}

const SEE_BROKERS = "If this lasts, see whether all brokers are up.";

const REFUSALS: readonly (readonly [codes: readonly number[], kind: FaultKind, meaning: string])[] = [
  [[1], "lasting", "the partition does not hold that offset. Its records have expired, or the topic was made anew."],
  [[3, 100, 103], "busy", "the topic or partition does not exist. If it was deleted, make it again."],
  [[5, 6, 8, 9, 56, 72, 74, 75, 78], "busy", `the partition has no working leader. ${SEE_BROKERS}`],
  [[7, 13, 20], "unanswered", `the brokers did not finish the request in time. ${SEE_BROKERS}`],
  [[10, 18], "lasting", "a record is larger than the topic takes. Raise the topic's max.message.bytes."],
  [[12, 28], "lasting", "the offsets' metadata is too large. Raise the brokers' offset.metadata.max.bytes."],
  [
    [14, 15, 16],
    "busy",
    `no coordinator is ready. ${SEE_BROKERS} With fewer than three, set offsets.topic.replication.factor, ` +
      "transaction.state.log.replication.factor and transaction.state.log.min.isr to 1 on the brokers.",
  ],
  [[17], "lasting", "that is no valid topic name. Use at most 249 letters, digits, dots, dashes and underscores."],
  [[19], "busy", `fewer replicas are in sync than min.insync.replicas asks for. ${SEE_BROKERS}`],
  [[22, 25, 27], "lasting", "the group has other members. Give the job a KAFKA_GROUP_ID that no consumer uses."],
  [
    [23],
    "lasting",
    "the group's members have another SHARDS, or are no replicas of Weir. Stop them first, or give this job a KAFKA_GROUP_ID of its own.",
  ],
  [[26], "lasting", "no session time-out suits the broker. Allow 8000 ms in its group.*.session.timeout.ms."],
  [[29, 30, 31, 53], "denied", "the broker denies access."],
  [[33], "lasting", "the broker does not offer this SASL mechanism. Choose one of its sasl.enabled.mechanisms."],
  [[34], "lasting", "this listener does not use SASL. Turn SASL off, or name the port of a SASL listener."],
  [[37, 38, 40, 44], "lasting", "the cluster refuses the topic's settings. Make it by hand, as `weir topics` shows."],
  [[41, 51, 60, 88, 89], "busy", "the broker is still busy with an earlier request. If this lasts, see its log."],
  [
    FENCED,
    "lasting",
    "this owner was fenced: another replica took the task over. The task's owner goes on from the last checkpoint.",
  ],
  [[50], "lasting", "the broker allows only very short transactions. Raise its transaction.max.timeout.ms to 900000."],
  [[58], "lasting", "the broker refused the SASL login. Check the user name, the password and the mechanism."],
  [[87], "lasting", "the broker refused a record. If the topic is compacted, set its cleanup.policy to delete."],
];

/** Puts a broker's error code into plain words. `detail` is what the broker or kafkajs said of it. */
export function refusal(code: number, detail?: string | null, cause?: unknown): KafkaFault {
  const known = REFUSALS.find(([codes]) => codes.includes(code));
  const meaning = known?.[2] ?? "the broker refused the request. Its log may say why.";
  const message = `${meaning} (Kafka error ${code}${detail ? `: ${detail}` : ""})`;
  return new KafkaFault(known?.[1] ?? "lasting", message, { code, cause });
}

export function throwIfRefused(code: number, detail?: string | null): void {
  if (code !== 0) throw refusal(code, detail);
}

export function isKafkajsError(error: unknown): error is Error {
  return error instanceof Error && error.name.startsWith("KafkaJS") && error.name !== "KafkaJSInvariantViolation";
}

export function fromKafkajs(error: Error): KafkaFault {
  if ("partitions" in error) {
    const [first] = error.partitions as { error: Error }[];
    if (first !== undefined) return fromKafkajs(first.error);
  }
  if ("code" in error && typeof error.code === "number") {
    // kafkajs keeps a code that it does not know in the message alone.
    const unknownCode = /^Unknown error code (-?\d+)/.exec(error.message)?.[1];
    return refusal(Number(unknownCode ?? error.code), undefined, error);
  }
  if (error.name === "KafkaJSSASLAuthenticationError") {
    const message = `the SASL login failed (${error.message}). Check the credentials and the mechanism.`;
    return new KafkaFault("lasting", message, { cause: error });
  }
  const kind = error.name.startsWith("KafkaJSConnection") ? "unanswered" : "lasting";
  return new KafkaFault(kind, `${error.message}. The broker's log may say why.`, { cause: error });
}

/** What is known of a broker's address before it is dialled. */
export interface Provenance {
  /** The cluster has answered before, so the settings for TLS and SASL are right. */
  readonly proven: boolean;
  /** The address came from the cluster, and is none of those in the settings. */
  readonly advertised: boolean;
}

/** What is known of a connection when it breaks. */
export interface Circumstances extends Provenance {
  readonly address: string;
  readonly tls: boolean;
  readonly sasl: boolean;
  /** How far it had come: `greeted` once the broker has named its versions, `working` once it has served a request. */
  readonly stage: "dialling" | "connected" | "greeted" | "working";
}

function likelyCause({ advertised, proven, tls, sasl, stage }: Circumstances): string {
  if (advertised && (stage === "dialling" || stage === "connected")) {
    return (
      "The cluster itself gave this address: if that broker is up, its advertised.listeners must name an address " +
      "that can be reached from here."
    );
  }
  if (proven || stage === "working") return SEE_BROKERS;
  if (stage === "dialling") return "See whether Kafka is running, and whether KAFKA_BROKERS names its host and port.";
  if (stage === "greeted") return sasl ? SEE_BROKERS : "If this listener asks for SASL, set a mechanism and a login.";
  return tls
    ? "See whether this listener uses TLS at all, and whether it asks for a client certificate."
    : "If this listener uses TLS, turn TLS on. Otherwise see whether that port is Kafka's.";
}

/** Explains a socket's error, or its end or silence (`what`). */
export function connectionFault(what: Error | string, circumstances: Circumstances): KafkaFault {
  const { address, stage, tls } = circumstances;
  const cause = typeof what === "string" ? undefined : (what as NodeJS.ErrnoException);
  const code = cause?.code ?? "";
  const detail = typeof what === "string" ? what : what.message.trim() || code;
  if (tls && stage !== "working" && /CERT|SIGNATURE|ISSUER|^ERR_(TLS|SSL|OSSL)|^EPROTO$/.test(code)) {
    const wayOut =
      "Check that the listener uses TLS, that the CA signed the broker's certificate for this host name, and any " +
      "client certificate and key.";
    return new KafkaFault("lasting", `TLS with ${address} failed (${detail}). ${wayOut}`, { cause });
  }
  const problem = stage === "dialling" ? "cannot be reached" : "broke off";
  const message = `the broker at ${address} ${problem} (${detail}). ${likelyCause(circumstances)}`;
  return new KafkaFault("unanswered", message, { cause });
}
