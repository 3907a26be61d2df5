import { HaltError } from "../../base/errors.js";
import { within } from "../../base/deadline.js";
import { OutageError } from "../../runtime/ports/point-store.js";
import { classifyStatus, describeDestination, type Destination, type Failed } from "./classify.js";
import type { Connection } from "./connection.js";
import type { Server } from "./server.js";
import { queryPath, queryScope, type TargetPlace, type Times } from "./target.js";

/** Some rows of one series. */
export interface Series {
  readonly tags?: Readonly<Record<string, string | null>>;
  readonly columns: readonly string[];
  readonly values?: readonly (readonly (number | string | boolean | null)[])[];
  readonly partial?: boolean;
}

interface Chunk {
  readonly error?: string;
  readonly results?: readonly { series?: readonly Series[]; error?: string; partial?: boolean }[];
}

const SILENCE_MAX_MS = 120_000;
const CHUNK_CHARS_MAX = 128 * 2 ** 20;
/** From 3.7 on no line end parts the chunks. Data cannot pass for the start of one, since its quotes are escaped. */
const CHUNK_END = /\n|(?<=\})(?=\{"(?:results|error)":)/;
const CHUNK_END_CHARS_MAX = '}{"results":'.length;

/** 3 Core's two wordings, and Cloud's. */
const TOO_MANY_FILES =
  /Query would (?:exceed file limit|scan \d+ Parquet files|process more than \d+ (?:partitions|parquet))/;
const NOT_MAPPED = /database not found|retention policy not (?:found|set)|no dbrp mapping/;

export const CHECK_URL = "Check that InfluxDB runs, and that INFLUX_URL leads to it.";
const READ_BUCKET = "INFLUX_TOKEN read the bucket (`influx auth create --read-bucket ID`)";

/** The query's time covers more files than the server will open. */
export class SpanError extends HaltError {}

/** Runs one InfluxQL statement and yields its series as they arrive. A result that is not whole is a `HaltError`. */
export async function* query(
  connection: Connection,
  server: Server,
  place: TargetPlace,
  statement: string,
  signal: AbortSignal,
  times?: Times,
): AsyncGenerator<Series> {
  const { destination } = place;
  const path = queryPath(queryScope(place, server), statement, times);
  let promisesMore = false;
  for await (const chunk of replyChunks(connection, path, signal, destination)) {
    if (typeof chunk !== "string") throw readFault(chunk, server, destination);
    const { error, results = [] } = parseChunk(chunk);
    if (error !== undefined) throw readFault(failedStatement(error, destination), server, destination);
    for (const { series = [], error, partial } of results) {
      if (error !== undefined) throw readFault(failedStatement(error, destination), server, destination);
      promisesMore = partial === true || series.at(-1)?.partial === true;
      yield* series;
    }
  }
  if (promisesMore) {
    throw new HaltError("InfluxDB cut its answer short. Ask for a shorter time, or raise its max-row-limit.");
  }
}

/** Runs one InfluxQL statement that has no result. */
export async function execute(
  connection: Connection,
  server: Server,
  place: TargetPlace,
  statement: string,
  signal: AbortSignal,
): Promise<void> {
  const { destination } = place;
  const reply = await connection.send("POST", queryPath(queryScope(place, server), statement), "", signal);
  if ("kind" in reply) throw readFault(reply, server, destination);
  if (reply.status !== 200) throw readFault(classifyStatus(reply, destination), server, destination);
  const { error, results = [] } = parseChunk(reply.body);
  const reason = error ?? results[0]?.error;
  if (reason !== undefined) throw readFault(failedStatement(reason, destination), server, destination);
}

async function* replyChunks(
  connection: Connection,
  path: string,
  signal: AbortSignal,
  destination: Destination | undefined,
): AsyncGenerator<string | Failed> {
  const request = new AbortController();
  const stream = connection.stream(path, request.signal, destination);
  const decoder = new TextDecoder();
  // The unfinished chunk is `head + tail`. Only its tail can hold part of an end, so only that is searched again.
  let [head, tail] = ["", ""];
  try {
    for (;;) {
      const step = await within(SILENCE_MAX_MS, signal, () => stream.next());
      if (!step) throw new OutageError(`InfluxDB sent nothing for ${SILENCE_MAX_MS / 1000} s. ${CHECK_URL}`);
      if (step.done) break;
      if ("kind" in step.value) {
        yield step.value;
        return;
      }
      const ends = (tail + decoder.decode(step.value, { stream: true })).split(CHUNK_END);
      const rest = ends.pop() as string;
      for (const end of ends) {
        if ((head + end).trim() !== "") yield head + end;
        head = "";
      }
      head += rest.slice(0, -CHUNK_END_CHARS_MAX);
      tail = rest.slice(-CHUNK_END_CHARS_MAX);
      if (head.length > CHUNK_CHARS_MAX) throw new HaltError("InfluxDB's answer is too long. Ask for a shorter time.");
    }
    if ((head + tail).trim() !== "") yield head + tail;
  } finally {
    request.abort();
  }
}

function readFault({ message, remedy }: Failed, server: Server, destination?: Destination): HaltError {
  if (TOO_MANY_FILES.test(message)) return new SpanError(`${message}. Raise that limit of the server's.`);
  if (message.startsWith("InfluxDB answered 403")) {
    remedy = `Let ${READ_BUCKET}, or INFLUX_USERNAME the database (\`GRANT ALL ON database TO user\`).`;
  } else if ((server === "2" || server === "cloud") && NOT_MAPPED.test(message)) {
    const mapping = "map a database of the bucket's name to it (a DBRP mapping: `influx v1 dbrp create`)";
    remedy = `A token that may only write is told so too: let ${READ_BUCKET}. `;
    const named = destination ? `${describeDestination(destination)} of the query's INTO` : "INFLUX_BUCKET";
    remedy += `Otherwise check ${named}, and ${server === "2" ? "before 2.4" : "on Cloud"} ${mapping}.`;
  }
  // A login that is being replaced is wrong for a while.
  const mayPass = remedy === undefined || /^InfluxDB (?:answered 401|cannot be reached)/.test(message);
  return new (mayPass ? OutageError : HaltError)(`${message}. ${remedy ?? CHECK_URL}`);
}

function parseChunk(line: string): Chunk {
  try {
    const chunk: unknown = JSON.parse(line);
    if (typeof chunk === "object" && chunk !== null && ("results" in chunk || "error" in chunk)) return chunk as Chunk;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  throw new HaltError(`The answer to a query is not InfluxDB's JSON. ${CHECK_URL}`);
}

/** InfluxDB reports a failed statement inside a reply of 200. */
function failedStatement(reason: string, destination: Destination | undefined): Failed {
  const { remedy = "Ask for a shorter time, and see InfluxDB's log." } = classifyStatus(
    { status: 500, body: reason },
    destination,
  );
  return { kind: "failed", message: `InfluxDB could not run a query: ${reason}`, remedy };
}
