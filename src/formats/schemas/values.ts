/** How the types of binary formats come out: as a JSON event would have them, so that one query serves both. */
import { Rejection, type Value } from "../../base/event.js";
import { exactInteger } from "../text/text.js";

const DATE_SECONDS_MAX = 8_640_000_000_000n;
const DECIMAL_BYTES_MAX = 400;
const BILLION = 1_000_000_000n;

/** ISO text has no unit to mistake. A time beyond any calendar stays a number, which no job accepts as one. */
export function isoTime(nanos: bigint, suffix: "Z" | ""): Value {
  const fraction = ((nanos % BILLION) + BILLION) % BILLION;
  const seconds = (nanos - fraction) / BILLION;
  if (seconds > DATE_SECONDS_MAX || seconds < -DATE_SECONDS_MAX) return nanos;
  const whole = new Date(Number(seconds) * 1000).toISOString().slice(0, -".000Z".length);
  const digits =
    fraction === 0n
      ? ""
      : `.${String(fraction)
          .padStart(9, "0")
          .replace(/(?:000)+$/, "")}`;
  return whole + digits + suffix;
}

/** A big-endian two's complement integer, times ten to the power of minus `scale`. */
export function decimal(unscaled: Buffer, scale: number): Value {
  if (unscaled.length > DECIMAL_BYTES_MAX) return unscaled.toString("base64");
  const integer = BigInt.asIntN(unscaled.length * 8, BigInt(`0x0${unscaled.toString("hex")}`));
  // A whole number stays exact at any scale, as a database's id in a decimal column must.
  const digits = String(integer);
  const zeros = digits.length - digits.replace(/0+$/, "").length;
  const isWhole = Number.isInteger(scale) && scale >= 0 && scale <= zeros;
  return isWhole ? exactInteger(integer / 10n ** BigInt(scale)) : Number(`${digits}e${-scale}`);
}

/** The shortest decimal that is the same 32-bit float: 0.1, not 0.10000000149011612. */
export function float32(value: number): number {
  for (let digits = 6; digits < 10 && !Number.isInteger(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}

/** A UUID's 32 digits, as it is usually written. */
export function dashed(digits: string): string {
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** What a library throws to refuse its input is a plain `Error`, or one of the given kinds. */
export function isRefusal(error: unknown, ...kinds: readonly (new () => Error)[]): error is Error {
  return error instanceof Error && (error.constructor === Error || kinds.some((kind) => error instanceof kind));
}

export const MISFIT_REMEDY = "check that the producer writes with the schema that it names";

export function misfit(why: string, cause?: Error): Rejection {
  return new Rejection("decode", `the record does not fit its schema: ${why}; ${MISFIT_REMEDY}`, cause);
}
