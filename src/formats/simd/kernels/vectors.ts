import { matchShape } from "./json";

const QUOTE: u8 = 0x22;
const MINUS: u8 = 0x2d;
const DOT: u8 = 0x2e;
const ZERO: u8 = 0x30;
/** Up to this many digits, an integer is an exact float, and one division by a power of ten rounds correctly. */
const EXACT_DIGITS_MAX: usize = 15;

/**
 * Fills a `PathVector` for each of `pathCount` paths, from `count` events. `records` has a start and an end for each, to
 * which `shift` must be added. `holes` has each path's hole in the shape, or -1. A path takes `pathBytes` of `paths`:
 * half for its numbers, and half for its bounds.
 */
export function scanEvents(
  shape: usize,
  marks: usize,
  records: usize,
  count: usize,
  shift: usize,
  holes: usize,
  pathCount: usize,
  paths: usize,
  pathBytes: usize,
): void {
  for (let event: usize = 0; event < count; event++) {
    const start: usize = load<u32>(records + 8 * event);
    const end: usize = load<u32>(records + 8 * event, 4);
    const hasShape = matchShape(shape, marks, 0, start + shift, end + shift) === load<i32>(shape);
    for (let path: usize = 0; path < pathCount; path++) {
      const hole = load<i32>(holes + 4 * path);
      const number = paths + path * pathBytes + 8 * event;
      const bounds = number + (pathBytes >> 1);
      store<f64>(number, NaN);
      store<u64>(bounds, 0);
      if (!hasShape) continue;
      if (hole >= 0) readScalar(load<u32>(marks + 8 * hole), load<u32>(marks + 8 * hole, 4), shift, number, bounds);
    }
  }
}

/** The scalar has been checked: it is a plain string, a word, or a number with no exponent. */
function readScalar(start: usize, end: usize, shift: usize, number: usize, bounds: usize): void {
  const first = load<u8>(start);
  if (first === QUOTE) return setBounds(bounds, start + 1 - shift, end - 1 - shift);
  const from = start + usize(first === MINUS);
  if (first > ZERO + 9) return;
  if (end - from > EXACT_DIGITS_MAX) return;
  let digits: i64 = 0;
  let at = from;
  for (; at < end && load<u8>(at) !== DOT; at++) digits = digits * 10 + i64(load<u8>(at) - ZERO);
  let size = f64(digits);
  if (at < end) {
    let scale: i64 = 1;
    for (at++; at < end; at++, scale *= 10) digits = digits * 10 + i64(load<u8>(at) - ZERO);
    size = f64(digits) / f64(scale);
  } else if (first !== MINUS) setBounds(bounds, start - shift, end - shift);
  store<f64>(number, first === MINUS ? -size : size);
}

function setBounds(bounds: usize, start: usize, end: usize): void {
  store<u32>(bounds, start);
  store<u32>(bounds, end, 4);
}
