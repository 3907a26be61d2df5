import { Socket } from "node:net";
import { basename } from "node:path";
import type { Clock } from "../../base/clock.js";
import type { DecodeOptions } from "../../formats/open.js";
import { LF, OPEN_BRACE } from "../../formats/text/text.js";
import { ConfigError, HaltError } from "../../base/errors.js";
import type { Source } from "../../runtime/ports/ports.js";
import type { Log } from "../../base/log.js";
import { readableText } from "./encoding.js";
import { Feed } from "./feed.js";
import { chunksOf, fileChunks, identify } from "./file.js";
import { type AnyOrder, FileSource, type InputFile } from "./file-source.js";
import { frame } from "./frames.js";
import { formatByContent, formatByName, type Head, HEAD_BYTES, headOf, type Layout, layoutOf } from "./layout.js";
import { type Chunks, peek } from "./peek.js";
import { SocketReader } from "./socket.js";
import { type InputStream, StreamSource } from "./stream-source.js";

export interface InputContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly stdin: NodeJS.ReadableStream;
}

export interface OpenedInput {
  /** A stream has no use for `anyOrder`. */
  source(wake: () => void, anyOrder?: AnyOrder): Source;
  readonly decode: DecodeOptions;
  /** Hangs up a socket, which outlives its sources. */
  close?(): void;
}

type Options = Partial<DecodeOptions>;
type RawStream = Omit<InputStream, "feed"> & { readonly chunks: Chunks; readonly isSocket?: boolean };

/** How long a silent pipe may hold up the job's start before it is taken for JSON. */
const FIRST_LINE_WAIT_MS = 2000;
/** A stream that has been quiet for this long has sent all of its head that is coming soon. */
const MORE_LINES_WAIT_MS = 250;

/** Opens a file, standard input (`-`) or `tcp://HOST:PORT` as partition 0 of a topic that bears its name. */
export async function openInput(name: string, options: Options, context: InputContext): Promise<OpenedInput> {
  try {
    if (name === "-") return await openStream(standardInput(context.stdin), options, context);
    if (/^tcp:\/\//i.test(name)) {
      const socket = new SocketReader(name, context.clock, context.log);
      const setActive = (isActive: boolean): void => socket.setActive(isActive);
      const raw = { topic: name, chunks: socket.chunks(), setActive, isSocket: true };
      return { ...(await openStream(raw, options, context)), close: () => socket.close() };
    }
    return await openFile(name, { ...options, format: options.format ?? formatByName(name) }, context);
  } catch (error) {
    if (!(error instanceof HaltError)) throw error;
    throw new ConfigError([{ setting: "input", message: error.message }]);
  }
}

function standardInput(stdin: NodeJS.ReadableStream): RawStream {
  const setActive = (isActive: boolean): void => {
    if (stdin instanceof Socket) stdin[isActive ? "ref" : "unref"]();
  };
  return { topic: "stdin", chunks: chunksOf("stdin", () => stdin), setActive };
}

async function openFile(path: string, options: Options, context: InputContext): Promise<OpenedInput> {
  const topic = basename(path);
  const known = await identify(path);
  if (known === undefined) {
    return openStream({ topic, chunks: fileChunks(path), setActive: () => undefined }, options, context);
  }

  const text = readableText(fileChunks(path), topic, options.encoding);
  const [start, , hasEnded] = await peek(text, (head) => head.length >= HEAD_BYTES);
  await text.return();
  const layout = settle(topic, headOf(start, hasEnded), options, context.log);
  const file: InputFile = {
    topic,
    identity: known.identity,
    read(progress) {
      const chunks = fileChunks(path, (bytesRead) => progress(Math.min(1, bytesRead / known.size)));
      return frame(readableText(chunks, topic, options.encoding), layout.splitter(), topic);
    },
  };
  return { decode: layout.decode, source: (wake, anyOrder) => new FileSource(file, wake, anyOrder) };
}

async function openStream(raw: RawStream, options: Options, { clock, log }: InputContext): Promise<OpenedInput> {
  const { topic, setActive } = raw;
  let text = readableText(raw.chunks, topic, options.encoding);
  let head: Head = { lines: Buffer.alloc(0) };
  let layout: Layout;
  try {
    // A socket may be down for hours, so the job's start waits for it only where a header has to be read.
    const needsHeader = options.format === "csv" && options.csvColumns === undefined;
    if (needsHeader) log.info({ input: topic }, `Reading the header from ${topic}`);
    if (needsHeader || (raw.isSocket !== true && (options.format ?? "csv") === "csv")) {
      [head, text] = await headOfStream(text, clock, needsHeader ? undefined : FIRST_LINE_WAIT_MS);
    }
    layout = settle(topic, head, options, log);
  } finally {
    setActive(false);
  }
  if (options.format === undefined && !showsFormat(head.lines) && layout.decode.format === "json") {
    text = expectJson(text, topic);
  }
  const stream = { topic, setActive, feed: new Feed(frame(text, layout.splitter(), topic), clock) };
  return { decode: layout.decode, source: (wake) => new StreamSource(stream, clock, wake) };
}

async function headOfStream(text: Chunks, clock: Clock, firstWaitMs: number | undefined): Promise<[Head, Chunks]> {
  let cancel: (() => void) | undefined;
  const patience = (head: Buffer): Promise<undefined> | undefined => {
    cancel?.();
    const waitMs = hasTwoLines(head) ? MORE_LINES_WAIT_MS : firstWaitMs;
    if (waitMs === undefined) return undefined;
    return new Promise((resolve) => (cancel = clock.after(waitMs, () => resolve(undefined))));
  };
  // Lines that never pause must not hold up the start either.
  const startedAtMs = clock.now();
  const isEnough = (head: Buffer): boolean =>
    head.length >= HEAD_BYTES ||
    (firstWaitMs !== undefined && head[0] === OPEN_BRACE) ||
    (clock.now() - startedAtMs > FIRST_LINE_WAIT_MS && head.indexOf(LF) < head.lastIndexOf(LF));
  try {
    const [head, all, hasEnded] = await peek(text, isEnough, patience);
    return [headOf(head, hasEnded), all];
  } finally {
    cancel?.();
  }
}

/** It takes two lines to tell CSV from plain text. */
function showsFormat(head: Buffer): boolean {
  return head.length >= HEAD_BYTES || head[0] === OPEN_BRACE || hasTwoLines(head);
}

function hasTwoLines(head: Buffer): boolean {
  return head.toString("latin1").trimStart().split("\n", 3).length > 2;
}

/** The job began before the stream showed its format. If it turns out not to be JSON, stop rather than reject it all. */
async function* expectJson(text: Chunks, topic: string): Chunks {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of text) {
    if (head !== undefined) {
      head = Buffer.concat([head, chunk]);
      const format = formatByContent(headOf(head, false).lines, {});
      if (format !== "json") {
        const remedy = `set INPUT_FORMAT to ${format} or, for plain text, to json`;
        throw new HaltError(`${topic} seems to carry ${format}; ${remedy}`);
      }
      if (showsFormat(head)) head = undefined;
    }
    yield chunk;
  }
}

/** The records are in UTF-8 by now, whatever the input is in. */
function settle(topic: string, head: Head, options: Options, log: Log): Layout {
  const format = options.format ?? formatByContent(head.lines, options);
  return layoutOf(topic, head, { ...options, format, encoding: undefined }, log);
}
