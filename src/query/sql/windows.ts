/** The window in a `GROUP BY`, and `tz()`. */
import { formatDuration, MAX_DURATION_MS } from "../../base/duration.js";
import { timeZoneFault } from "../../formats/time/zone.js";
import type { Tokens } from "../expressions/tokens.js";
import { MAX_CALENDAR_MS, parseLength } from "../plan/windowing.js";
import type { Duration, WindowClause, ZoneClause } from "./statement.js";

const DURATION = /\d[\p{L}\d.]*(?:[^\S\r\n]+[\p{L}\d.]+)*/uy;

/** Each reads what follows its opening bracket. */
const WINDOWS: Readonly<Record<string, (tokens: Tokens, at: number) => WindowClause>> = {
  time: (tokens, at) => ({ kind: "time", sizes: readSizes(tokens), offset: readOffset(tokens), at }),
  hop: (tokens, at) => readStepped(tokens, "hop", "hop(1m, 1h)", at),
  cumulate: (tokens, at) => readStepped(tokens, "cumulate", "cumulate(5m, 1d)", at),
  session: (tokens, at) => ({ kind: "session", sizes: readSizes(tokens), at }),
  tumble(tokens, at) {
    throw tokens.error("a tumbling window is written as time(1m)", at);
  },
};

/** Gives nothing where a tag comes next. */
export function readWindow(tokens: Tokens): WindowClause | undefined {
  const [, read] = Object.entries(WINDOWS).find(([name]) => tokens.sees(name) && tokens.sees("(", 1)) ?? [];
  if (read === undefined) return undefined;
  const { at } = tokens.take();
  tokens.take();
  const window = read(tokens, at);
  tokens.expect(")");
  return window;
}

export function readZone(tokens: Tokens): ZoneClause | undefined {
  if (!tokens.accept("tz")) return undefined;
  tokens.expect("(", "a zone in brackets, as in tz('Europe/Berlin')");
  const { text, at } = tokens.expectKind("text", "a zone in single quotes, as in tz('Europe/Berlin')");
  const fault = timeZoneFault(text);
  if (fault !== undefined) throw tokens.error(fault, at);
  tokens.expect(")");
  return { name: text, at };
}

function readStepped(tokens: Tokens, kind: "hop" | "cumulate", example: string, at: number): WindowClause {
  const slide = readDuration(tokens);
  tokens.expect(",", `a comma and the size, as in ${example}`);
  return { kind, slide, sizes: readSizes(tokens), offset: readOffset(tokens), at };
}

function readSizes(tokens: Tokens): Duration[] {
  if (!tokens.accept("[")) return [readDuration(tokens)];
  const sizes = tokens.list(() => readDuration(tokens));
  tokens.expect("]", '"," or "]"');
  return sizes;
}

function readOffset(tokens: Tokens): Duration | undefined {
  if (!tokens.accept(",")) return undefined;
  const sign = !tokens.accept("+") && tokens.accept("-") ? -1 : 1;
  const offset = readDuration(tokens, 0);
  return { ...offset, ms: sign * offset.ms };
}

function readDuration(tokens: Tokens, leastMs = 1): Duration {
  const token = tokens.takeMatch(DURATION);
  if (token === undefined) throw tokens.unexpected("a duration with no quotes, such as 30s, 5m, 1h30m or 1d");
  const { text, at } = token;
  const length = text.length > 100 ? undefined : parseLength(text);
  if (length === undefined) {
    throw tokens.error(
      "this is not a duration; write it in lower case, as 500ms, 30s, 5m, 1h30m, 1d, 1w, 3mo or 1y",
      at,
    );
  }
  if (length.ms < leastMs || length.ms > (length.unit ? MAX_CALENDAR_MS : MAX_DURATION_MS)) {
    throw tokens.error(`a duration must be between 1ms and ${formatDuration(MAX_DURATION_MS)}`, at);
  }
  return { ...length, text, at };
}
