import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { basename } from "node:path";
import type { Clock } from "../clock.js";
import type { DecodeOptions } from "../decode/formats.js";
import { ConfigError, isSystemError } from "../errors.js";
import type { Source } from "../job/ports.js";
import type { Log } from "../log.js";
import { Feed } from "./feed.js";
import { FileSource } from "./file-source.js";
import { frame } from "./frames.js";
import { SocketReader } from "./socket.js";
import { JsonSplitter } from "./split-json.js";
import { StreamSource } from "./stream-source.js";
import { readFile } from "node:fs/promises";

export interface InputContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly stdin: NodeJS.ReadableStream;
}

export interface Input {
  source(wake: () => void): Source;
  readonly decode: DecodeOptions;
}

/** Opens a file, standard input (`-`) or `tcp://HOST:PORT` as partition 0 of a topic that bears its name. */
export async function openInput(name: string, options: Partial<DecodeOptions>, context: InputContext): Promise<Input> {
  const { clock, log, stdin } = context;
  const decode = { ...options, format: options.format ?? "json" };
  if (name === "-" || name.startsWith("tcp://")) {
    const socket = name === "-" ? undefined : new SocketReader(name, clock, log);
    const feed = new Feed(frame(socket?.chunks() ?? (stdin as AsyncIterable<Buffer>), new JsonSplitter()), clock);
    const stream = { topic: socket ? name : "stdin", feed, setActive: (on: boolean): void => socket?.setActive(on) };
    return { decode, source: (wake) => new StreamSource(stream, clock, wake) };
  }
  try {
    const identity = createHash("sha256")
      .update(await readFile(name))
      .digest("hex");
    const file = { topic: basename(name), identity, read: () => frame(createReadStream(name), new JsonSplitter()) };
    return { decode, source: (wake) => new FileSource(file, wake) };
  } catch (error) {
    if (!isSystemError(error)) throw error;
    throw new ConfigError([{ setting: "input", message: error.message }]);
  }
}
