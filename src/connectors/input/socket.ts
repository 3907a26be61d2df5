import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Clock } from "../../base/clock.js";
import { LF } from "../../formats/text/text.js";
import { ConfigError, isSystemError } from "../../base/errors.js";
import type { Log } from "../../base/log.js";

const RECONNECT_MS = 1000;
const KEEP_ALIVE_MS = 30_000;

/** The bytes that a TCP server sends, over as many connections as it takes. */
export class SocketReader {
  readonly #url: string;
  readonly #address: { host: string; port: number };
  readonly #clock: Clock;
  readonly #log: Log;
  #socket: Socket | undefined;
  #isActive = true;
  #cancelPause: (() => void) | undefined;
  #resume: (() => void) | undefined;

  constructor(url: string, clock: Clock, log: Log) {
    const [, ipv6, name, port] = /^tcp:\/\/(?:\[([\da-f:.]+)\]|([^\s:/@]+)):(\d{1,5})\/?$/i.exec(url) ?? [];
    const host = ipv6 ?? name;
    if (host === undefined || !(Number(port) >= 1 && Number(port) <= 65_535)) {
      throw new ConfigError([{ setting: "input", message: "a socket is named as in tcp://localhost:9000" }]);
    }
    this.#url = url;
    this.#address = { host, port: Number(port) };
    this.#clock = clock;
    this.#log = log;
  }

  /** While it is not active it keeps its connection, so nothing is lost, but holds no timer and lets the process end. */
  setActive(isActive: boolean): void {
    if (isActive === this.#isActive) return;
    this.#isActive = isActive;
    this.#cancelPause?.();
    if (isActive) {
      this.#socket?.ref();
      this.#resume?.();
    } else if (this.#socket?.connecting === true) this.#socket.destroy(new Unwanted());
    else this.#socket?.unref();
  }

  close(): void {
    this.setActive(false);
    this.#socket?.destroy(new Unwanted());
  }

  async *chunks(): AsyncGenerator<Buffer, void> {
    const input = this.#url;
    for (let wasReported = false; ; await this.#pause()) {
      let cause = "the other side closed the connection";
      let lastByte: number | undefined = LF;
      const socket = (this.#socket = connect({
        ...this.#address,
        keepAlive: true,
        keepAliveInitialDelay: KEEP_ALIVE_MS,
      }));
      try {
        await once(socket, "connect");
        this.#log.info({ input }, `Connected to ${input}`);
        wasReported = false;
        for await (const chunk of socket as AsyncIterable<Buffer>) {
          lastByte = chunk.at(-1);
          yield chunk;
        }
      } catch (error) {
        if (error instanceof Unwanted) continue;
        // A name with several addresses fails once for each.
        const fault: unknown = error instanceof AggregateError ? error.errors[0] : error;
        if (!isSystemError(fault)) throw error;
        cause = fault.message;
      } finally {
        socket.destroy();
      }
      // The last line of one connection must not run into the first of the next.
      if (lastByte !== LF) yield Buffer.from("\n");
      if (!wasReported) this.#log.warn({ input, cause }, `No connection to ${input} (${cause}); trying every second`);
      wasReported = true;
    }
  }

  #pause(): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
      if (this.#isActive) this.#cancelPause = this.#clock.after(RECONNECT_MS, resolve);
    });
  }
}

class Unwanted extends Error {}
