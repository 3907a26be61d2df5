import type { Log } from "../../../base/log.js";

export interface KafkaOptions {
  /** Each as `host:port`. */
  readonly brokers: readonly string[];
  readonly groupId: string;
  readonly deadLetterTopic: string;
  /** The topics that the job reads. Its dead letters are kept at least as long as those. */
  readonly inputs?: readonly (string | RegExp)[];
  /** PEM text. Its presence turns TLS on. */
  readonly ssl?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  readonly sasl?:
    | {
        readonly mechanism: "plain" | "scram-sha-256" | "scram-sha-512";
        readonly username: string;
        readonly password: string;
      }
    | {
        readonly mechanism: "oauthbearer";
        /** Called for every connection, so it should cache. It throws a `TaskError` where no token is to be had. */
        readonly token: () => Promise<string>;
      };
  readonly log: Log;
  /** Hears of each trim that succeeds, and with `refusal` of each that Kafka turns down for good. */
  readonly onTrim?: ((topic: string, refusal?: string) => void) | undefined;
}
