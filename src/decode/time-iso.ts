import { civilMs, MINUTE_MS, withFraction } from "./calendar.js";
import type { Zone } from "./time-zone.js";

const PLUS = 0x2b;
const DASH = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const COLON = 0x3a;

/** Negative unless both are digits. */
function twoDigits(text: string, at: number): number {
  const tens = text.charCodeAt(at) - ZERO;
  const ones = text.charCodeAt(at + 1) - ZERO;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : -1;
}

/** Reads `2026-03-10T12:00:05[.123][Z|+01:00]`, the spelling of nearly every event, without allocating. Else NaN. */
export function readIso(text: string, zone: Zone): number | string {
  const length = text.length;
  if (length < 19 || text.charCodeAt(4) !== DASH || text.charCodeAt(7) !== DASH) return NaN;
  const separator = text.charCodeAt(10);
  if (separator !== 0x54 && separator !== 0x20) return NaN;
  if (text.charCodeAt(13) !== COLON || text.charCodeAt(16) !== COLON) return NaN;
  const century = twoDigits(text, 0);
  const year = twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  const hour = twoDigits(text, 11);
  const minute = twoDigits(text, 14);
  const second = twoDigits(text, 17);
  if ((century | year | month | day | hour | minute | second) < 0) return NaN;
  let wallMs = civilMs(century * 100 + year, month, day, hour, minute, second);

  let at = 19;
  if (at < length && text.charCodeAt(at) === DOT) {
    let micros = 0;
    for (let weight = 100_000; ++at < length; weight = (weight / 10) | 0) {
      const digit = text.charCodeAt(at) - ZERO;
      if (digit < 0 || digit > 9) break;
      micros += digit * weight;
    }
    if (at === 20) return NaN;
    wallMs = withFraction(wallMs + ((micros / 1000) | 0), (micros % 1000) / 1000);
  }

  if (at === length) return Number.isNaN(wallMs) ? NaN : zone(wallMs);
  const sign = text.charCodeAt(at);
  if (sign === 0x5a) return at + 1 === length ? wallMs : NaN;
  const hasColon = at + 6 === length && text.charCodeAt(at + 3) === COLON;
  if ((sign !== PLUS && sign !== DASH) || !(hasColon || at + 5 === length)) return NaN;
  const hours = twoDigits(text, at + 1);
  const minutes = twoDigits(text, length - 2);
  if ((hours | minutes) < 0 || hours > 23 || minutes > 59) return NaN;
  return wallMs + (sign === PLUS ? -1 : 1) * (hours * 60 + minutes) * MINUTE_MS;
}
