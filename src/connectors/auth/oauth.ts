/** OAuth 2's client credentials grant (RFC 6749, section 4.4). */
import { TaskError } from "../../base/errors.js";
import { pick, type Value } from "../../base/event.js";
import { within } from "../../base/deadline.js";
import { jsonOf, send } from "../http/http.js";
import { isCertificateCode } from "../http/network-fault.js";
import { ISSUE_TIMEOUT_MS, type AccessToken } from "./token-cache.js";

export interface OAuthClient {
  readonly tokenUrl: string;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
  readonly audience?: string | undefined;
}

const REPLY_BYTES_MAX = 1024 * 1024;
/** For a token whose issuer does not say how long it lasts. */
const ASSUMED_LIFETIME_MS = 60_000;

const CHECK_URL = "Check KAFKA_OAUTH_TOKEN_URL, and that the identity provider is up.";
const CHECK_CLIENT = "Check KAFKA_OAUTH_CLIENT_ID and KAFKA_OAUTH_CLIENT_SECRET.";
const ALLOW_GRANT = "Allow this client the client_credentials grant.";

/** A reply may echo the request, so only these words of it are ever repeated. */
const REMEDIES = new Map<Value, string>([
  ["invalid_client", CHECK_CLIENT],
  ["invalid_scope", "Check KAFKA_OAUTH_SCOPE."],
  ["invalid_request", "The provider may need a KAFKA_OAUTH_SCOPE or a KAFKA_OAUTH_AUDIENCE. Its log says which."],
  ["access_denied", `Check KAFKA_OAUTH_AUDIENCE, which Auth0 needs, and that this client may use it. ${CHECK_CLIENT}`],
  ["unauthorized_client", `${CHECK_CLIENT} ${ALLOW_GRANT}`],
  ["unsupported_grant_type", ALLOW_GRANT],
]);

export async function requestToken(client: OAuthClient): Promise<AccessToken> {
  const askedAtMs = Date.now();
  const { status, body } = await post(client);
  const value = pick(body, ["access_token"]);
  if (status === 200 && typeof value === "string" && /^[!-~]+$/.test(value)) {
    const lifetimeMs = Number(pick(body, ["expires_in"])) * 1000;
    return { value, expiresAtMs: askedAtMs + (lifetimeMs > 0 ? lifetimeMs : ASSUMED_LIFETIME_MS) };
  }
  const code = pick(body, ["error"]);
  const remedy = REMEDIES.get(code);
  if (remedy !== undefined) throw failure(client, `answered ${status} (${code as string})`, remedy);
  throw failure(
    client,
    `answered ${status} with no token`,
    status === 401 || status === 403 ? CHECK_CLIENT : CHECK_URL,
  );
}

async function post(client: OAuthClient): Promise<{ status: number; body: Value }> {
  const { tokenUrl, clientId, clientSecret, scope, audience } = client;
  const login = Buffer.from(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`).toString("base64");
  const headers = { authorization: `Basic ${login}`, "content-type": "application/x-www-form-urlencoded" };
  const body = new URLSearchParams({
    grant_type: "client_credentials",
    ...(scope !== undefined && { scope }),
    ...(audience !== undefined && { audience }),
  }).toString();
  const reply = await within(ISSUE_TIMEOUT_MS, new AbortController().signal, (signal) =>
    send(new URL(tokenUrl), { headers, body, replyBytesMax: REPLY_BYTES_MAX }, signal),
  );
  if (reply === undefined) throw failure(client, `gave no answer in ${ISSUE_TIMEOUT_MS / 1000} s`, CHECK_URL);
  if (!("code" in reply)) return { status: reply.status, body: jsonOf(reply) };
  const remedy = isCertificateCode(reply.code) ? "Name its CA's file in NODE_EXTRA_CA_CERTS." : CHECK_URL;
  throw failure(client, `cannot be reached (${reply.code})`, remedy);
}

function failure({ tokenUrl }: OAuthClient, what: string, remedy: string): TaskError {
  const { origin, pathname } = new URL(tokenUrl);
  return new TaskError(`Could not get a token for Kafka: ${origin}${pathname} ${what}. ${remedy}`);
}
