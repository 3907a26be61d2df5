import { type IncomingMessage, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { keepAliveAgent } from "../net/agent.js";
import { isNetworkFault } from "../net/network-fault.js";
import { readBody } from "../net/reply-body.js";
import { retryAfterMs } from "../net/retry-after.js";
import { classifyLookupReply, networkFailure, type RetryOn } from "./http-reply.js";
import type { LookupService, Outcome } from "./lookup.js";

export { urlTemplate } from "./url-template.js";

export interface HttpLookupOptions {
  readonly headers: Readonly<Record<string, string>>;
  /** `timeout`, `network`, `empty`, statuses such as `429` and classes such as `5xx`. */
  readonly retryOn: readonly string[];
}

const REPLY_BYTES_MAX = 2 ** 20;

/** GETs JSON from a URL. It follows no redirect, and no message quotes the URL, a header or the reply. */
export function httpLookup({ headers, retryOn }: HttpLookupOptions): LookupService<string> & { close(): void } {
  const causes: RetryOn = new Set(retryOn);
  const agents = { http: keepAliveAgent("http:"), https: keepAliveAgent("https:") };
  const allHeaders = { accept: "application/json", "user-agent": "weir", ...headers };

  function get(url: URL, signal: AbortSignal): Promise<IncomingMessage> {
    const [request, agent] = url.protocol === "https:" ? [httpsRequest, agents.https] : [httpRequest, agents.http];
    return new Promise((resolve, reject) => {
      request(url, { agent, headers: allHeaders, signal }, resolve).on("error", reject).end();
    });
  }

  return {
    retriesTimeouts: causes.has("timeout"),
    async call(url, signal): Promise<Outcome> {
      try {
        const response = await get(new URL(url), signal);
        const body = await readBody(response, REPLY_BYTES_MAX);
        const pauseMs = retryAfterMs(response.headers["retry-after"], Date.now());
        return classifyLookupReply({ status: response.statusCode ?? 0, body, retryAfterMs: pauseMs }, causes);
      } catch (error) {
        signal.throwIfAborted();
        if (!isNetworkFault(error)) throw error;
        return networkFailure(String(error.code), causes);
      }
    },
    close() {
      agents.http.destroy();
      agents.https.destroy();
    },
  };
}
