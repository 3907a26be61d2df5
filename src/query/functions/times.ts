/** Functions of times, which are numbers of ms since 1970. */
import { Rejection } from "../../base/event.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { timeFormatFault } from "../../formats/time/format.js";
import { type TimeOptions, timeReader } from "../../formats/time/reader.js";
import { ZoneOffsets } from "../../formats/time/zone-offsets.js";
import type { FunctionTable } from "./function.js";

const HOUR_MS = DAY_MS / 24;
/** The first day of 1970 was a Thursday. */
const DAYS_SINCE_MONDAY = 3;

function cycle(timeMs: number, unitMs: number, length: number, shift = 0): number {
  return (((Math.floor(timeMs / unitMs) + shift) % length) + length) % length;
}

function onQueryClock({ windowZone }: TimeOptions, read: (wallMs: number) => number): (timeMs: number) => number {
  if (windowZone === undefined) return read;
  const zone = ZoneOffsets.of(windowZone);
  return (timeMs) => read(zone.wallMs(timeMs));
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
    doc: "0 to 23 on [the query's clock](time.md#local-days-weeks-and-months), of the event's time or of `x`",
    takes: ["time"],
    optional: 1,
    create: (_, times) => onQueryClock(times, (wallMs) => cycle(wallMs, HOUR_MS, 24)),
  },
  day_of_week: {
    written: "([x])",
    doc: "1 for Monday to 7 for Sunday, in the same way",
    takes: ["time"],
    optional: 1,
    create: (_, times) => onQueryClock(times, (wallMs) => cycle(wallMs, DAY_MS, 7, DAYS_SINCE_MONDAY) + 1),
  },
} as const satisfies FunctionTable;
