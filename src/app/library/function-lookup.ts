/** Runs a user's look-up where the job expects a service. */
import type { Failure, LookupPlan, CallResult } from "../../runtime/enrich/lookup.js";
import { Rejection } from "../../base/event.js";
import { WHOLE } from "./function-decoder.js";
import type { Lookup } from "./functions.js";
import { toValue } from "./plain.js";
import { rejecting, shortened } from "./reject.js";

const reject = rejecting("enrich");

export function lookupPlan(lookup: Lookup<never>): LookupPlan<string> {
  return {
    paths: WHOLE,
    request([event]) {
      const key: unknown = lookup.key(event as never, { reject }) ?? null;
      if (key === null || key instanceof Rejection) return key;
      if (typeof key === "string") return { key, request: key };
      // What an event holds in the key's place is up to its producer, so this is bad input and no bug.
      return new Rejection("enrich", `a look-up's key must be text, and this one is of type ${typeof key}`);
    },
    service: { call: (key, signal) => call(lookup, key, signal) },
  };
}

async function call(lookup: Lookup<never>, key: string, signal: AbortSignal): Promise<CallResult> {
  let result: unknown;
  try {
    result = await lookup.find(key, { signal, reject });
  } catch (error) {
    // Clients throw errors of their own when they are aborted.
    signal.throwIfAborted();
    if (!lookup.retryError?.(error)) throw error;
    return passingFailure(error);
  }
  if (result instanceof Rejection) {
    return { kind: "failed", fault: "request", retryable: false, message: result.message, cause: result.cause };
  }
  return { kind: "found", value: toValue(result), retryable: lookup.retryResult?.(result) };
}

function passingFailure(error: unknown): Failure {
  const cause = error instanceof Error ? error : undefined;
  const message = `The look-up failed: ${shortened(cause?.message ?? String(error))}`;
  return { kind: "failed", fault: "unknown", retryable: true, message, cause };
}
