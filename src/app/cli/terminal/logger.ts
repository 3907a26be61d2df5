import { inspect } from "node:util";
import pino from "pino";
import type { Settings } from "../../../config/settings.js";
import { truncate } from "../../../base/format.js";
import type { Log, LogMethod } from "../../../base/log.js";
import { harmless } from "./output.js";

export interface TerminalLog extends Log {
  readonly fatal: LogMethod;
  /** Keeps one status line below the log on a terminal, until it is given undefined. Elsewhere it does nothing. */
  progress(text: string | undefined): void;
}

type Level = Settings["logLevel"];

interface Terminal {
  readonly columns?: number;
  write(text: string): unknown;
}

const COLOURS = { debug: 90, info: 32, warn: 33, error: 31, fatal: 35 } as const;
const DIM = 2;
const CLEAR_LINE = "\r\x1b[K";
const FIELD_MAX_CHARS = 200;

/** Later lines are indented, so that none can pass for an entry of its own. */
function indented(text: string): string {
  return text.split("\n").map(harmless).join("\n    ");
}

function fieldText(value: unknown): string {
  const text = typeof value === "string" && /^\S+$/.test(value) ? value : inspect(value, { breakLength: Infinity });
  return harmless(truncate(text, FIELD_MAX_CHARS));
}

/** The start of `text` that fits one row. What is not Latin or punctuation may take two columns. */
function fitted(text: string, columns: number): string {
  let used = 0;
  return [...text]
    .filter((char) => (used += /[\u0020-\u10ff\u2010-\u2027\u2500-\u259f]/.test(char) ? 1 : 2) < columns)
    .join("");
}

export function terminalLogger(level: Level, terminal: Terminal, env: NodeJS.ProcessEnv): TerminalLog {
  const isDumb = env.TERM === "dumb";
  const paint = (colour: number, text: string): string =>
    isDumb || env.NO_COLOR ? text : `\x1b[${colour}m${text}\x1b[0m`;
  const threshold = pino.levels.values[level] ?? Infinity;
  let status = "";

  const print = (lines: string, nextStatus: string): void => {
    terminal.write((status === "" ? "" : CLEAR_LINE) + lines + nextStatus);
    status = nextStatus;
  };

  const method = (name: keyof typeof COLOURS): LogMethod => {
    if ((pino.levels.values[name] ?? 0) < threshold) return () => undefined;
    return (fields, message) => {
      const time = new Date().toTimeString().slice(0, 8);
      let line = `${paint(DIM, time)} ${paint(COLOURS[name], name.padEnd(5))} ${indented(message)}`;
      let stacks = "";
      for (const [key, value] of Object.entries(fields) as [string, unknown][]) {
        // A stack helps with a bug, and buries the message of an outage.
        if (value instanceof Error && name === "fatal") stacks += `    ${indented(value.stack ?? value.message)}\n`;
        else if (value instanceof Error) line += ` ${paint(DIM, `${harmless(key)}=${fieldText(value.message)}`)}`;
        else if (value !== undefined) line += ` ${paint(DIM, `${harmless(key)}=${fieldText(value)}`)}`;
      }
      print(`${line}\n${stacks}`, status);
    };
  };

  return {
    debug: method("debug"),
    info: method("info"),
    warn: method("warn"),
    error: method("error"),
    fatal: method("fatal"),
    progress(text) {
      const next = text === undefined || isDumb ? "" : fitted(harmless(text), terminal.columns || 80);
      if (next !== status) print("", next);
    },
  };
}

function jsonLogger(level: Level): TerminalLog {
  // Written at once, so that the last lines before an exit or a crash are not lost.
  const logger = pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: pino.stdSerializers.err, error: pino.stdSerializers.err },
    },
    pino.destination({ fd: 2, sync: true }),
  );
  return {
    debug: (fields, message) => logger.debug(fields, message),
    info: (fields, message) => logger.info(fields, message),
    warn: (fields, message) => logger.warn(fields, message),
    error: (fields, message) => logger.error(fields, message),
    fatal: (fields, message) => logger.fatal(fields, message),
    progress: () => undefined,
  };
}

/** Logs to standard error: JSON lines, or short readable ones where that is a terminal. */
export function createLogger(level: Level): TerminalLog {
  return process.stderr.isTTY ? terminalLogger(level, process.stderr, process.env) : jsonLogger(level);
}
