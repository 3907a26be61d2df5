import type { Agent } from "node:http";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { AbortError, type Headers, HttpError, InfluxDB, type Transport } from "@influxdata/influxdb-client";
import { ConfigError } from "../../base/errors.js";
import { keepAliveAgent } from "../http/agent.js";
import { isNetworkFault } from "../http/network-fault.js";
import { retryAfterMs } from "../../base/retry-after.js";
import { classifyNetworkFault, classifyStatus, type Destination, type Failed, type Reply } from "./classify.js";
import { type InfluxTarget, SETTING_NAMES, targetFaults } from "./target.js";

export interface FullReply extends Reply {
  readonly headers: Headers;
}

interface Login {
  readonly authorization: string;
  readonly secrets: readonly string[];
}

const GZIP_FROM_BYTES = 1024;
/** The client's own level takes three times the work, for a request that is a fifth smaller. */
const GZIP_OPTIONS = { level: 1, chunkSize: 256 * 1024 };
const REPLY_BYTES_MAX = 64 * 1024;
/** Hiding a shorter secret would garble a message, and so give it away. */
const HIDDEN_CHARS_MIN = 6;

/** HTTP to one InfluxDB. It has no time limit of its own: callers bring one in their signal. */
export class Connection {
  readonly #agent: Agent;
  readonly #transport: Transport;
  readonly #target: InfluxTarget;
  /** The login in force and the one before it, which a request under way may still carry. */
  #logins: readonly Login[] = [];

  constructor(target: InfluxTarget) {
    const faults = targetFaults(target, SETTING_NAMES);
    if (faults.length > 0) throw new ConfigError(faults);
    const url = new URL(target.url);
    this.#target = target;
    this.#agent = keepAliveAgent(url.protocol, () => (target.ca === "" ? undefined : target.ca));
    this.#transport = new InfluxDB({
      url: url.origin + url.pathname.replace(/\/+$/, ""),
      timeout: 0,
      transportOptions: { agent: this.#agent },
    }).transport;
  }

  /** One request with a short reply. Throws only the signal's reason or a bug. */
  async send(
    method: "GET" | "POST",
    path: string,
    body: string | Buffer,
    signal: AbortSignal,
  ): Promise<FullReply | Failed> {
    signal.throwIfAborted();
    // The client never removes its listener, so it gets a signal that lives no longer than the request.
    const request = new AbortController();
    const abort = (): void => request.abort();
    signal.addEventListener("abort", abort);
    try {
      return await this.#exchange(method, path, body, request.signal);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof HttpError) return this.#replyOf(error);
      if (isLost(error)) return networkVerdict(error);
      throw error;
    } finally {
      signal.removeEventListener("abort", abort);
    }
  }

  /** The body of a long reply as it arrives, or last of all why there is no more. `signal` serves this call alone. */
  async *stream(path: string, signal: AbortSignal, destination?: Destination): AsyncGenerator<Uint8Array | Failed> {
    try {
      yield* this.#transport.iterate(path, "", { method: "GET", headers: this.#loginHeaders(), signal });
    } catch (error) {
      if (error instanceof HttpError) yield classifyStatus(this.#replyOf(error), destination);
      else if (isLost(error)) yield networkVerdict(error);
      else throw error;
    }
  }

  /** A proxy's error page may repeat the request's headers. */
  hideSecrets(text: string): string {
    const hidden = this.#logins.flatMap(({ secrets }) => secrets).filter((secret) => secret.length >= HIDDEN_CHARS_MIN);
    return hidden.reduce((rest, secret) => rest.replaceAll(secret, "***"), text);
  }

  close(): void {
    this.#agent.destroy();
  }

  #loginHeaders(): Record<string, string> {
    const { token = "", username, password = "" } = this.#target;
    const basic = username ? Buffer.from(`${username}:${password}`).toString("base64") : "";
    const authorization = token ? `Token ${token}` : basic && `Basic ${basic}`;
    if (authorization !== this.#logins[0]?.authorization) {
      this.#logins = [{ authorization, secrets: [token, basic, password] }, ...this.#logins.slice(0, 1)];
    }
    return authorization ? { authorization } : {};
  }

  async #exchange(method: string, path: string, text: string | Buffer, signal: AbortSignal): Promise<FullReply> {
    const packed = text.length > GZIP_FROM_BYTES ? await promisify(gzip)(text, GZIP_OPTIONS) : undefined;
    signal.throwIfAborted();
    const encoding = packed && { "content-encoding": "gzip" };
    const headers = { "content-type": "text/plain; charset=utf-8", ...encoding, ...this.#loginHeaders() };
    // Its `send` takes bytes too, though its types do not say so.
    const body = (packed ?? text) as string;
    return new Promise((resolve, reject) => {
      let head = { status: 0, headers: {} };
      let received = Buffer.alloc(0);
      this.#transport.send(
        path,
        body,
        { method, headers, signal },
        {
          responseStarted: (headers, status = 0) => (head = { status, headers }),
          next: (chunk: Uint8Array) => {
            if (received.length < REPLY_BYTES_MAX) received = Buffer.concat([received, chunk]);
          },
          complete: () => resolve({ ...head, body: this.hideSecrets(received.toString()) }),
          error: reject,
        },
      );
    });
  }

  #replyOf({ statusCode: status, body = "", headers }: HttpError): FullReply {
    // A verdict on content rests on the server's exact words, which a password such as "conflict" must not change.
    const isAboutContent = (status === 400 || status === 422) && body.startsWith("{");
    return {
      status,
      body: isAboutContent ? body : this.hideSecrets(body),
      headers: headers ?? {},
      retryAfterMs: retryAfterMs(headers?.["retry-after"], Date.now()),
    };
  }
}

function isLost(error: unknown): error is Error {
  return error instanceof AbortError || isNetworkFault(error);
}

function networkVerdict(error: Error): Failed {
  if (!isNetworkFault(error)) return classifyNetworkFault("", "the connection was cut during the reply");
  const code = String(error.code);
  const detail = error.message.trim();
  return classifyNetworkFault(code, detail.includes(code) ? detail : `${detail} (${code})`.trim());
}
