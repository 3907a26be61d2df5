import { HaltError } from "../errors.js";
import { within } from "../net/deadline.js";
import { classifyStatus } from "./classify.js";
import type { Connection } from "./connection.js";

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
export const CHECK_URL = "Check that InfluxDB runs, and that INFLUX_URL leads to it.";

/** Runs one InfluxQL statement and yields its series as they arrive. A result that is not whole is a `HaltError`. */
export async function* query(connection: Connection, path: string, signal: AbortSignal): AsyncGenerator<Series> {
  let promisesMore = false;
  for await (const line of replyLines(connection, path, signal)) {
    const { error, results = [] } = parseChunk(line);
    if (error !== undefined) throw queryFault(error);
    for (const { series = [], error, partial } of results) {
      if (error !== undefined) throw queryFault(error);
      promisesMore = partial === true || series.at(-1)?.partial === true;
      yield* series;
    }
  }
  if (promisesMore) {
    throw new HaltError("InfluxDB cut its answer short. Ask for a shorter time, or raise its max-row-limit.");
  }
}

async function* replyLines(connection: Connection, path: string, signal: AbortSignal): AsyncGenerator<string> {
  const request = new AbortController();
  const stream = connection.stream(path, request.signal);
  const decoder = new TextDecoder();
  let rest = "";
  try {
    for (;;) {
      const step = await within(SILENCE_MAX_MS, signal, () => stream.next());
      if (!step) throw new HaltError(`InfluxDB sent nothing for ${SILENCE_MAX_MS / 1000} s. ${CHECK_URL}`);
      if (step.done) break;
      if ("kind" in step.value) throw new HaltError(`${step.value.message}. ${readRemedy(step.value)}`);
      const lines = decoder.decode(step.value, { stream: true }).split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() as string;
      if (rest.length > CHUNK_CHARS_MAX) throw new HaltError("InfluxDB's answer is too long. Ask for a shorter time.");
      yield* lines.filter((line) => line.trim() !== "");
    }
    if (rest.trim() !== "") yield rest;
  } finally {
    request.abort();
  }
}

function readRemedy({ message, remedy = CHECK_URL }: { message: string; remedy?: string }): string {
  if (!message.startsWith("InfluxDB answered 403")) return remedy;
  return (
    "Let INFLUX_TOKEN read the bucket (`influx auth create --read-bucket ID`), " +
    "or INFLUX_USERNAME the database (`GRANT ALL ON database TO user`)."
  );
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
function queryFault(reason: string): HaltError {
  const { remedy = "Ask for a shorter time, and see InfluxDB's log." } = classifyStatus({ status: 500, body: reason });
  return new HaltError(`InfluxDB could not run a query: ${reason}. ${remedy}`);
}
