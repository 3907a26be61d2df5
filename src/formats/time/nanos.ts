/** The digits of a time that lie below a millisecond, for which a float has no room. */
import { pick, type Value } from "../../base/event.js";
import { NanosSpan, TextSpan } from "../../base/text-span.js";
import { unitOf } from "./epoch.js";
import type { TimeOptions } from "./reader.js";

const NANOS_PER_MS = 1_000_000;
/** How many of a count's last digits lie below a millisecond. */
const DIGITS_BELOW_MS = { s: -3, ms: 0, us: 3, ticks: 4, ns: 6 } as const;
const EPOCH = /^\s*([-+]?)(\d+)(?:[.,](\d*))?\s*$/;
const FRACTIONS = /\D(\d{3})(\d{1,6})/g;

/** Gives the nanoseconds after a whole millisecond, from the value of TIME_FIELD and the time that was read from it. */
export function nanosReader({
  unit,
  format,
}: TimeOptions): (value: Value | TextSpan | NanosSpan, timeMs: number) => number {
  const mayBeNanos = format === "auto" && (unit === "auto" || unit === "ns");

  function inEpoch([, sign, whole = "", fraction = ""]: RegExpExecArray): number {
    const own = unit === "auto" ? unitOf(Number(whole)) : unit;
    if (own === "d") return 0;
    const from = whole.length + 6 - DIGITS_BELOW_MS[own];
    const nanos = Number(`000000${whole}${fraction}`.slice(from, from + 6).padEnd(6, "0"));
    return sign === "-" ? (NANOS_PER_MS - nanos) % NANOS_PER_MS : nanos;
  }

  function belowMs(value: Value, timeMs: number): number {
    if (typeof value === "object") {
      const nanos = Number(pick(value, ["nano"]) ?? pick(value, [6]));
      if (Number.isInteger(nanos) && nanos >= 0) return nanos % NANOS_PER_MS;
      return Math.floor((timeMs - Math.floor(timeMs)) * 1000) * 1000;
    }
    const text = String(value);
    const epoch = format === "auto" ? EPOCH.exec(text) : null;
    if (epoch !== null) return inEpoch(epoch);
    // The float is within a microsecond or two, and so tells which digits are the fraction's.
    const wholeMs = Math.floor(timeMs);
    const near = (timeMs - wholeMs) * NANOS_PER_MS;
    FRACTIONS.lastIndex = 0;
    for (let found; (found = FRACTIONS.exec(text));) {
      const nanos = Number((found[2] as string).padEnd(6, "0"));
      const isFraction =
        /[.,:]/.test(text.charAt(found.index)) && Number(found[1]) === ((wholeMs % 1000) + 1000) % 1000;
      if (isFraction && Math.abs(nanos - near) < 3000) return nanos;
    }
    return Math.min(Math.round(near / 1000), 999) * 1000;
  }

  return (value, timeMs) => {
    if (value instanceof NanosSpan) return mayBeNanos ? value.nanos : belowMs(value.value(), timeMs);
    if (typeof value === "bigint" && mayBeNanos && value >= 1e18) return Number(value % 1_000_000n);
    const isWhole = timeMs === Math.floor(timeMs);
    if (value === timeMs && isWhole) return 0;
    if (!(value instanceof TextSpan)) return belowMs(value, timeMs);
    // Most are ISO 8601 in UTC, which has room for no more than milliseconds in 24 characters.
    const isShort = value.end - value.start <= 24 && value.bytes[value.end - 1] === 0x5a && isWhole;
    return isShort ? 0 : belowMs(value.text(), timeMs);
  };
}
