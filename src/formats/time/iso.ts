import { dataViewOf, TextSpan } from "../../base/text-span.js";
import { civilMs, MINUTE_MS, withFraction } from "./calendar.js";
import type { Zone } from "./zone.js";

const PLUS = 0x2b;
const DASH = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const COLON = 0x3a;

/** Negative unless both are digits. */
function twoDigits(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at] as number) - ZERO;
  const ones = (bytes[at + 1] as number) - ZERO;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : -1;
}

/** The date and the hour of the last time that was read, as three words and a byte. Most events share them. */
const last = { date0: 0, date1: 0, date2: 0, hourDigit: 0, hourMs: NaN };

/** The time of the `2026-03-10T12` at `start`, or NaN. */
function readHour(bytes: Uint8Array, start: number): number {
  const separator = bytes[start + 10];
  if (bytes[start + 4] !== DASH || bytes[start + 7] !== DASH || (separator !== 0x54 && separator !== 0x20)) return NaN;
  const century = twoDigits(bytes, start);
  const year = twoDigits(bytes, start + 2);
  const month = twoDigits(bytes, start + 5);
  const day = twoDigits(bytes, start + 8);
  const hour = twoDigits(bytes, start + 11);
  if ((century | year | month | day | hour) < 0 || hour > 23) return NaN;
  return civilMs(century * 100 + year, month, day, hour, 0, 0);
}

/**
 * Reads `2026-03-10T12:00:05.123Z` a word at a time, where it lies in the hour that `readIsoBytes` has read last. Else NaN.
 * It is small enough to become a part of its caller's loop.
 */
export function readUsualIso({ view, start, end }: TextSpan): number {
  if (end - start !== 24) return NaN;
  const sameDate = (view.getInt32(start, true) ^ last.date0) | (view.getInt32(start + 4, true) ^ last.date1);
  // With its usual text taken out, each byte is a digit's value or 0.
  const minute = view.getInt32(start + 12, true) ^ 0x30303a00 ^ last.hourDigit;
  const second = view.getInt32(start + 16, true) ^ 0x2e30303a;
  const millis = view.getInt32(start + 20, true) ^ 0x5a303030;
  // Adding takes a digit that is too great to 16 or more.
  const wrongMinute = (minute | (minute + 0x060a0000)) & 0xf0f0ffff;
  const wrongSecond = (second | (second + 0x00060a00)) & 0xfff0f0ff;
  const wrongMillis = (millis | (millis + 0x00060606)) & 0xfff0f0f0;
  if ((sameDate | (view.getInt32(start + 8, true) ^ last.date2) | wrongMinute | wrongSecond | wrongMillis) !== 0)
    return NaN;
  const seconds = ((minute >> 16) & 15) * 600 + (minute >> 24) * 60 + ((second >> 8) & 15) * 10 + (second >> 16);
  return last.hourMs + seconds * 1000 + (millis & 15) * 100 + ((millis >> 8) & 15) * 10 + (millis >> 16);
}

/** Reads `2026-03-10T12:00:05[.123][Z|+01:00]`, the spelling of nearly every event. Else NaN, also for a leap second. */
export function readIsoBytes({ bytes, view, start, end }: TextSpan, zone: Zone): number | string {
  if (end - start < 19 || bytes[start + 13] !== COLON || bytes[start + 16] !== COLON) return NaN;
  const date0 = view.getInt32(start, true);
  const date1 = view.getInt32(start + 4, true);
  const date2 = view.getInt32(start + 8, true);
  const hourDigit = view.getUint8(start + 12);
  if (date0 !== last.date0 || date1 !== last.date1 || date2 !== last.date2 || hourDigit !== last.hourDigit) {
    Object.assign(last, { date0, date1, date2, hourDigit, hourMs: readHour(bytes, start) });
  }
  const minute = twoDigits(bytes, start + 14);
  const second = twoDigits(bytes, start + 17);
  if ((minute | second) < 0 || minute > 59 || second > 59) return NaN;
  let wallMs = last.hourMs + (minute * 60 + second) * 1000;

  let at = start + 19;
  if (at < end && bytes[at] === DOT) {
    let micros = 0;
    for (let weight = 100_000; ++at < end; weight = (weight / 10) | 0) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit < 0 || digit > 9) break;
      micros += digit * weight;
    }
    if (at === start + 20) return NaN;
    wallMs = withFraction(wallMs + ((micros / 1000) | 0), (micros % 1000) / 1000);
  }

  if (at === end) return Number.isNaN(wallMs) ? NaN : zone(wallMs);
  const sign = bytes[at];
  if (sign === 0x5a) return at + 1 === end ? wallMs : NaN;
  const hasColon = at + 6 === end && bytes[at + 3] === COLON;
  if ((sign !== PLUS && sign !== DASH) || !(hasColon || at + 5 === end)) return NaN;
  const hours = twoDigits(bytes, at + 1);
  const minutes = twoDigits(bytes, end - 2);
  if ((hours | minutes) < 0 || hours > (sign === PLUS ? 23 : 12) || minutes > 59) return NaN;
  return wallMs + (sign === PLUS ? -1 : 1) * (hours * 60 + minutes) * MINUTE_MS;
}

const scratch = new TextSpan();
scratch.bytes = Buffer.alloc(64);
scratch.view = dataViewOf(scratch.bytes);

export function readIso(text: string, zone: Zone): number | string {
  if (text.length > scratch.bytes.length) return NaN;
  for (let at = 0; at < text.length; at++) scratch.bytes[at] = Math.min(text.charCodeAt(at), 0xff);
  scratch.end = text.length;
  return readIsoBytes(scratch, zone);
}
