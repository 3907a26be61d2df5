import { keepAliveAgent } from "../http/agent.js";
import { send } from "../http/http.js";
import { retryAfterMs } from "../../base/retry-after.js";
import { classifyLookupReply, networkFailure, type RetryOn } from "./http-reply.js";
import type { LookupService, CallResult } from "../../runtime/enrich/lookup.js";

export interface HttpLookupOptions {
  /** Read for each call, since they may be rotated. */
  readonly headers: Readonly<Record<string, string>>;
  /** `timeout`, `network`, `empty`, statuses such as `429` and classes such as `5xx`. */
  readonly retryOn: readonly string[];
}

const REPLY_BYTES_MAX = 2 ** 20;

/** GETs JSON from a URL. It follows no redirect, and no message quotes the URL, a header or the reply. */
export function httpLookup(options: HttpLookupOptions): LookupService<string> & { close(): void } {
  const causes: RetryOn = new Set(options.retryOn);
  const agents = { http: keepAliveAgent("http:"), https: keepAliveAgent("https:") };
  return {
    retriesTimeouts: causes.has("timeout"),
    async call(address, signal): Promise<CallResult> {
      const url = new URL(address);
      const agent = url.protocol === "https:" ? agents.https : agents.http;
      const reply = await send(url, { headers: options.headers, replyBytesMax: REPLY_BYTES_MAX, agent }, signal);
      if ("code" in reply) return networkFailure(reply.code, causes);
      const pauseMs = retryAfterMs(reply.headers["retry-after"], Date.now());
      return classifyLookupReply({ status: reply.status, body: reply.body, retryAfterMs: pauseMs }, causes);
    },
    close() {
      agents.http.destroy();
      agents.https.destroy();
    },
  };
}
