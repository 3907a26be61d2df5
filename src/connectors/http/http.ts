/** HTTP for every service but InfluxDB, which has its maker's client. */
import { type Agent, type IncomingHttpHeaders, type IncomingMessage, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { parseJson } from "../../formats/json/parse.js";
import { Rejection, type Value } from "../../base/event.js";
import { isNetworkFault } from "./network-fault.js";

export interface HttpRequest {
  readonly headers: Readonly<Record<string, string>>;
  /** With a body it is a POST. */
  readonly body?: string;
  /** With 0, the reply's body is not waited for. */
  readonly replyBytesMax: number;
  /** For the URL's scheme. Node's own by default. */
  readonly agent?: Agent;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** None if it was too long. */
  readonly body: Buffer | undefined;
}

/** Only Node's code for the fault, since its message may quote the address. */
export interface Unreached {
  readonly code: string;
}

const ignore = (): void => undefined;

/** One request, which follows no redirect. Throws only the signal's reason or a bug. */
export async function send(url: URL, request: HttpRequest, signal: AbortSignal): Promise<HttpReply | Unreached> {
  const { body, replyBytesMax, agent } = request;
  const headers = { accept: "application/json", "user-agent": "weir", ...request.headers };
  const options = { method: body === undefined ? "GET" : "POST", headers, agent, signal };
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (url.protocol === "https:" ? httpsRequest : httpRequest)(url, options, resolve)
        // Node raises the abort of a reply that is whole but unread on its socket, where it would end the process.
        .on("socket", (socket) => socket.off("error", ignore).on("error", ignore))
        .on("error", reject)
        .end(body);
    });
    if (replyBytesMax === 0) response.destroy();
    const bytes = replyBytesMax === 0 ? undefined : await readBody(response, replyBytesMax);
    return { status: response.statusCode ?? 0, headers: response.headers, body: bytes };
  } catch (error) {
    signal.throwIfAborted();
    if (!isNetworkFault(error)) throw error;
    return { code: String(error.code) };
  }
}

/** `null` where the body is too long or not JSON. */
export function jsonOf({ body }: HttpReply): Value {
  const value = body ? parseJson(body.toString()) : null;
  return value instanceof Rejection ? null : value;
}

/** Leaving the loop closes the connection. */
async function readBody(body: AsyncIterable<Uint8Array>, bytesMax: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > bytesMax) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
