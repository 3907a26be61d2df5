/** The window in a `GROUP BY`. */
import { formatDuration, MAX_DURATION_MS, parseDuration } from "../../base/duration.js";
import type { Tokens } from "../expressions/tokens.js";
import type { Duration, WindowClause } from "./statement.js";

const DURATION = /\d[\p{L}\d.]*(?:[^\S\r\n]+[\p{L}\d.]+)*/uy;
const CALENDAR = /^\d+\s*(?:w|mo|y|weeks?|months?|years?)$/i;

/** Each reads what follows its opening bracket. */
const WINDOWS: Readonly<Record<string, (tokens: Tokens, at: number) => WindowClause>> = {
  time(tokens) {
    const sizes = readSizes(tokens);
    if (!tokens.sees(",")) return { sizes, slide: undefined };
    const problem = "an offset is not supported; write time(1m), or for several sizes time([1m, 5m])";
    throw tokens.error(problem, tokens.peek(1).at);
  },
  hop(tokens) {
    const slide = readDuration(tokens);
    tokens.expect(",", "a comma and the size, as in hop(1m, 1h)");
    return { slide, sizes: readSizes(tokens) };
  },
  tumble: refusal("a tumbling window is written as time(1m)"),
  cumulate: refusal("cumulate() is not supported; use hop(5m, 1d) for the last day, every 5 minutes"),
  session: refusal("session() is not supported; use time(30m) or hop(1m, 30m)"),
};

function refusal(problem: string): (tokens: Tokens, at: number) => never {
  return (tokens, at) => {
    throw tokens.error(problem, at);
  };
}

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

function readSizes(tokens: Tokens): Duration[] {
  if (!tokens.accept("[")) return [readDuration(tokens)];
  const sizes = [readDuration(tokens)];
  while (tokens.accept(",")) sizes.push(readDuration(tokens));
  tokens.expect("]", '"," or "]"');
  return sizes;
}

function readDuration(tokens: Tokens): Duration {
  const token = tokens.takeMatch(DURATION);
  if (token === undefined) throw tokens.unexpected("a duration with no quotes, such as 30s, 5m, 1h30m or 1d");
  const { text, at } = token;
  if (CALENDAR.test(text)) {
    throw tokens.error("calendar weeks, months and years are not supported; use a number of days, such as 7d", at);
  }
  const ms = text.length > 100 ? undefined : parseDuration(text);
  if (ms === undefined) {
    throw tokens.error("this is not a duration; write it in lower case, as 500ms, 30s, 5m, 1h30m or 1d", at);
  }
  if (ms < 1 || ms > MAX_DURATION_MS) {
    throw tokens.error(`a duration must be between 1ms and ${formatDuration(MAX_DURATION_MS)}`, at);
  }
  return { ms, text, at };
}
