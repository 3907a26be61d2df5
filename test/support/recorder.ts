import { once } from "node:events";
import { type IncomingHttpHeaders, type IncomingMessage, createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { gunzipSync } from "node:zlib";
import { LOOPBACK } from "../stack/ports.js";
import { onEnd } from "./cleanup.js";
import { parseLines, splitLines } from "./line-protocol.js";
import type { Point } from "./points.js";

export interface RecordedWrite {
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  readonly lines: readonly string[];
  /** InfluxDB's answer, once there is one. */
  status: number | undefined;
}

export interface Recorder {
  readonly url: string;
  /** Every write that arrived whole, whatever became of it. */
  readonly writes: readonly RecordedWrite[];
  /** Every line of those, repeats included. */
  lines(): string[];
  /** The points of the distinct lines. A point that was sent with two values is here twice. */
  points(): Point[];
  close(): Promise<void>;
}

/**
 * Passes HTTP on to `targetUrl` and keeps what was written. Where the target fails, the client's connection is reset.
 * So with a proxy behind it, it also holds what was sent during an outage. It is closed when the test ends.
 */
export async function startRecorder(targetUrl: string): Promise<Recorder> {
  const writes: RecordedWrite[] = [];
  const server = createServer((incoming, response) => {
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk: Buffer) => chunks.push(chunk));
    incoming.on("end", () => {
      const body = Buffer.concat(chunks);
      const write = asWrite(incoming, body);
      if (write) writes.push(write);
      const { method, headers } = incoming;
      const onward = request(`${targetUrl}${incoming.url}`, { method, headers, agent: false }, (reply) => {
        if (write) write.status = reply.statusCode;
        reply.on("error", () => response.destroy());
        reply.pipe(response.writeHead(reply.statusCode!, reply.headers));
      });
      onward.on("error", () => response.destroy()).end(body);
      response.on("close", () => onward.destroy());
    });
  });
  server.keepAliveTimeout = 0;
  await once(server.listen(0, LOOPBACK), "listening");

  const lines = () => writes.flatMap((write) => write.lines);
  const close = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve()).closeAllConnections();
    });
  onEnd(close);
  const url = `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
  return { url, writes, lines, points: () => parseLines([...new Set(lines())].join("\n")), close };
}

function asWrite({ url: path = "", headers }: IncomingMessage, body: Buffer): RecordedWrite | undefined {
  if (!/\/write(\?|$)/.test(path)) return undefined;
  const text = (headers["content-encoding"] === "gzip" ? gunzipSync(body) : body).toString();
  return { path, headers, lines: splitLines(text), status: undefined };
}
