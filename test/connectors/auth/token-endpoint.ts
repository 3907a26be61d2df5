import { text } from "node:stream/consumers";
import { serve } from "../influx/http-server.js";

/** What Kafka's own validator for tests takes. */
export function unsignedToken(claims: object) {
  const part = (fields: object) => Buffer.from(JSON.stringify(fields)).toString("base64url");
  return `${part({ alg: "none" })}.${part(claims)}.`;
}

/** An identity provider with one client. Its refusals echo the login, as careless ones do. */
export async function startTokenEndpoint(subject: string, lifetimeSeconds = 3600, statedSeconds = lifetimeSeconds) {
  const requests: Record<string, string>[] = [];
  const url = await serve((request, response) => {
    void text(request).then((body) => {
      requests.push(Object.fromEntries(new URLSearchParams(body)));
      const login = atob(request.headers.authorization?.slice("Basic ".length) ?? "");
      if (login !== "weir:s3cr%3At%2B") {
        return response.writeHead(401).end(JSON.stringify({ error: "invalid_client", error_description: login }));
      }
      const token = unsignedToken({ sub: subject, exp: Date.now() / 1000 + lifetimeSeconds });
      response.end(JSON.stringify({ access_token: token, token_type: "Bearer", expires_in: statedSeconds }));
    });
  });
  const env = {
    KAFKA_SASL_MECHANISM: "oauthbearer",
    KAFKA_OAUTH_TOKEN_URL: `${url}/token`,
    KAFKA_OAUTH_CLIENT_ID: "weir",
    KAFKA_OAUTH_CLIENT_SECRET: "s3cr:t+",
  };
  return { requests, env };
}
