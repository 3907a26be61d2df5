/** SASL OAUTHBEARER (RFC 7628). kafkajs's own takes a refusal for success, and then only sees the connection close. */
import { KafkaFault } from "./faults.js";
import { Writer } from "./wire.js";

/** Both ways, kafkajs keeps a message's length in front of it. */
const LENGTH_BYTES = 4;

interface Exchange {
  readonly saslAuthenticate: (step: {
    request: { encode(): Buffer };
    response: { decode(bytes: Buffer): Buffer; parse(bytes: Buffer): Buffer };
  }) => Promise<Buffer>;
}

const asItIs = (bytes: Buffer): Buffer => bytes;

/** An `authenticationProvider` for kafkajs, which calls it for each login and again before a session ends. */
export function bearerLogin(token: () => Promise<string>): (exchange: Exchange) => { authenticate(): Promise<void> } {
  return ({ saslAuthenticate }) => ({
    async authenticate() {
      const message = Buffer.from(`n,,\x01auth=Bearer ${await token()}\x01\x01`);
      const request = { encode: () => new Writer().bytes(message).finish() };
      const answer = (await saslAuthenticate({ request, response: { decode: asItIs, parse: asItIs } }))
        .subarray(LENGTH_BYTES)
        .toString();
      // An answer that is not empty need not be a refusal, but a refusal always has a status.
      const status = /"status"\s*:\s*"(\w{1,40})/.exec(answer)?.[1];
      if (status === undefined) return;
      throw new KafkaFault(
        "lasting",
        `the broker refused the token (${status}). Check KAFKA_OAUTH_SCOPE, and that the brokers expect the token's ` +
          "issuer and audience. Their log says what they miss.",
      );
    },
  });
}
