import { parseJson } from "../../formats/json/parse.js";
import { readText, skipBom } from "../../formats/text/text.js";
import { Rejection, type Value } from "../../base/event.js";
import { isAddressCode, isCertificateCode } from "../http/network-fault.js";
import type { Failure, CallResult } from "../../runtime/enrich/lookup.js";

export type RetryOn = ReadonlySet<string>;

interface Reply {
  readonly status: number;
  /** None if it was too long. */
  readonly body: Buffer | undefined;
  readonly retryAfterMs: number | undefined;
}

const CREDENTIAL_STATUSES = new Set([401, 403, 407]);
/** Statuses that can only be about the request itself. Any other may as well be the service's fault. */
const REQUEST_STATUSES = new Set([400, 409, 410, 414, 422, 451]);

export function classifyLookupReply({ status, body, retryAfterMs }: Reply, retryOn: RetryOn): CallResult {
  const retryable = retryOn.has(String(status)) || retryOn.has(`${Math.floor(status / 100)}xx`);
  const found = (value: Value): CallResult => ({
    kind: "found",
    value,
    retryable: retryable || (retryOn.has("empty") && isEmpty(value)),
  });
  const failed = (fault: Failure["fault"], remedy?: string, detail = ""): Failure => ({
    kind: "failed",
    fault,
    retryable,
    message: `The look-up service answered ${status}${detail}`,
    remedy,
    retryAfterMs,
  });

  if (status === 404) return found(null);
  if (CREDENTIAL_STATUSES.has(status))
    return failed("service", "Check the credentials in ENRICH_HEADERS or ENRICH_URL.");
  if (status >= 400) return failed(REQUEST_STATUSES.has(status) ? "request" : "unknown");
  if (status >= 300) return failed("unknown", "Weir follows no redirect: set ENRICH_URL to where it leads.");
  if (!body) return failed("request", "Set ENRICH_URL to a smaller resource.", " with more than 1 MiB");
  const value = readJson(body);
  if (value instanceof Rejection)
    return failed("unknown", "Set ENRICH_URL to a JSON resource.", " with no usable JSON");
  return found(value);
}

/** Only the code is told: Node's message may quote the address. */
export function networkFailure(code: string, retryOn: RetryOn): Failure {
  const message = `The look-up service cannot be reached (${code})`;
  const failure: Failure = { kind: "failed", fault: "unknown", retryable: retryOn.has("network"), message };
  if (isCertificateCode(code)) {
    return { ...failure, remedy: "Name its CA in NODE_EXTRA_CA_CERTS, and its certificate's host in ENRICH_URL." };
  }
  return isAddressCode(code) ? { ...failure, remedy: "Check the scheme, host and port in ENRICH_URL." } : failure;
}

function readJson(body: Buffer): Value | Rejection {
  const text = readText(body, skipBom(body, 0, body.length), body.length);
  if (text instanceof Rejection) return text;
  return text.trim() === "" ? null : parseJson(text);
}

function isEmpty(value: Value): boolean {
  return value === null || (typeof value === "object" && Object.keys(value).length === 0);
}
