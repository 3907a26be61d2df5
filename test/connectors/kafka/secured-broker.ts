import { randomBytes } from "node:crypto";
import { startKafka } from "../../stack/index.js";
import { onEnd } from "../../support/index.js";
import { certificate } from "../../support/certificates.js";

/** How long a login with a token lasts. */
export const SESSION_MS = 14_000;

/** A broker with an authorizer, every kind of login, and a plain listener on which anybody may do anything. */
export async function startSecuredBroker() {
  const password = randomBytes(8).toString("hex");
  const authority = await certificate("/CN=authority");
  const module = (name: string) => `org.apache.kafka.common.security.${name}LoginModule required`;
  const listener = "listener.name.secure";
  const users = ["job", "operated", "sharded"].map((name) => `user_${name}="${password}"`).join(" ");
  const kafka = await startKafka({
    listeners: { SECURE: "SASL_SSL", TLS: "SSL", MUTUAL: "SSL" },
    formatArgs: ["--add-scram", `SCRAM-SHA-512=[name=admin,password=${password}]`],
    properties: {
      "ssl.keystore.type": "PEM",
      "ssl.keystore.location": (await certificate("/CN=broker", authority)).bothFile,
      "ssl.truststore.type": "PEM",
      "ssl.truststore.location": authority.certFile,
      "listener.name.mutual.ssl.client.auth": "required",
      "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
      [`${listener}.plain.sasl.jaas.config`]: `${module("plain.Plain")} ${users};`,
      [`${listener}.scram-sha-512.sasl.jaas.config`]: `${module("scram.Scram")};`,
      [`${listener}.oauthbearer.sasl.jaas.config`]: `${module("oauthbearer.OAuthBearer")} unsecuredLoginStringClaim_sub="x";`,
      [`${listener}.oauthbearer.connections.max.reauth.ms`]: SESSION_MS,
      "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
      "super.users": "User:ANONYMOUS;User:admin",
      "group.min.session.timeout.ms": 20_000,
      "log.cleaner.backoff.ms": 100,
    },
  });
  onEnd(() => kafka.close());
  return { kafka, password, authority };
}

export type SecuredBroker = Awaited<ReturnType<typeof startSecuredBroker>>;
