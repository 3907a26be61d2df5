/** Functions of times, which are numbers of ms since 1970. */
import { Rejection } from "../../base/event.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { timeFormatFault } from "../../formats/time/format.js";
import { timeReader } from "../../formats/time/reader.js";
import type { FunctionTable } from "./function.js";

const HOUR_MS = DAY_MS / 24;
/** The first day of 1970 was a Thursday. */
const DAYS_SINCE_MONDAY = 3;

function cycle(timeMs: number, unitMs: number, length: number, shift = 0): number {
  return (((Math.floor(timeMs / unitMs) + shift) % length) + length) % length;
}

export const TIME_FUNCTIONS = {
  epoch_ms: {
    written: "(x)",
    doc: "a [time](input.md#times) in whole ms, read as `TIME_FIELD` would be",
    takes: ["time"],
    gives: "time",
    create: () => Math.floor,
  },
  strptime: {
    written: "(x, 'format')",
    doc: "a time in ms, read by a format like that of `TIME_FORMAT`, in `TIME_ZONE`",
    takes: ["text", "constant"],
    gives: "time",
    fault: ([, format]) =>
      format === "auto" || (format as string).includes("%s")
        ? "epoch numbers and known spellings need no format; write epoch_ms(x)"
        : timeFormatFault(format as string),
    create([, format], { zone }) {
      const read = timeReader({ unit: "auto", format: format as string, zone });
      return (text: string) => {
        const timeMs = text === "" ? null : read(text);
        if (!(timeMs instanceof Rejection)) return timeMs;
        return new Rejection("type", timeMs.message.replace("does not fit TIME_FORMAT", "does not fit"));
      };
    },
  },
  hour: {
    written: "([x])",
    doc: "0 to 23 in UTC, of the event's time or of `x`",
    takes: ["time"],
    optional: 1,
    create: () => (timeMs: number) => cycle(timeMs, HOUR_MS, 24),
  },
  day_of_week: {
    written: "([x])",
    doc: "1 for Monday to 7 for Sunday, in the same way",
    takes: ["time"],
    optional: 1,
    create: () => (timeMs: number) => cycle(timeMs, DAY_MS, 7, DAYS_SINCE_MONDAY) + 1,
  },
} as const satisfies FunctionTable;
