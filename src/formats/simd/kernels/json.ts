const MISMATCH = -1;
/** In place of a scalar's end. */
const UNUSUAL: usize = 0;
const NUMBER_BYTES_MAX: usize = 64;

const QUOTE: u8 = 0x22;
const COMMA: u8 = 0x2c;
const MINUS: u8 = 0x2d;
const DOT: u8 = 0x2e;
const ZERO: u8 = 0x30;
const BACKSLASH: u8 = 0x5c;
const LOWER_E: u8 = 0x65;
const LOWER_F: u8 = 0x66;
const CLOSE_BRACE: u8 = 0x7d;
// Four letters, read as one number.
const TRUE: u32 = 0x65757274;
const NULL: u32 = 0x6c6c756e;
const ALSE: u32 = 0x65736c61;

/**
 * Compares the event in `[at, end)` with a shape, from the stretch before `hole` on, and notes in `marks` where each
 * hole's scalar starts and ends. It gives the number of holes if the event has the shape, and -1 if not. At a scalar
 * that it cannot vouch for, it notes the start and gives that hole's number.
 *
 * A shape is 32-bit numbers and then text: how many holes it has, where in the shape each stretch starts, and where the
 * last one ends. This may read 32 bytes beyond either. A scalar that runs past `end` leaves no room for the next stretch.
 */
export function matchShape(shape: usize, marks: usize, hole: i32, at: usize, end: usize): i32 {
  const holes = load<i32>(shape);
  let from: usize = load<u32>(shape + 4 * hole, 4);
  // Each hole starts where the last one ends, so the time goes to waiting for that place. Branches, which the processor
  // guesses, add nothing to the wait. `&&` and `?:` would.
  for (; hole <= holes; hole++) {
    const to: usize = load<u32>(shape + 4 * hole, 8);
    if (at + to - from > end) return MISMATCH;
    for (; to - from > 16; from += 16, at += 16) if (unequal(at, shape + from) !== 0) return MISMATCH;
    if (usize(ctz(unequal(at, shape + from))) < to - from) return MISMATCH;
    at += to - from;
    if (hole === holes) break;
    from = to;
    store<u32>(marks + 8 * hole, at);
    const first = load<u8>(at);
    if (first === QUOTE) at = plainStringEnd(at + 1, end);
    else if (u32(first - ZERO - 1) < 9) at = numberEnd(at, end);
    else at = scalarEnd(at, end);
    if (at === UNUSUAL) return hole;
    store<u32>(marks + 8 * hole, at, 4);
  }
  return at === end ? holes : MISMATCH;
}

/** A bit for each of 16 bytes that differ. */
function unequal(a: usize, b: usize): i32 {
  return i8x16.bitmask(i8x16.eq(v128.load(a), v128.load(b))) ^ 0xffff;
}

/** Moves the range to the bottom of the signed bytes, where one comparison finds all others. */
function outside(bytes: v128, least: u8, most: u8): v128 {
  return i8x16.gt_s(i8x16.add(bytes, i8x16.splat(i8(0x80 - least))), i8x16.splat(i8(0x80 - least + most)));
}

/** A plain string holds printable ASCII, and no backslash. */
function plainStringEnd(at: usize, end: usize): usize {
  for (; at < end; at += 16) {
    const bytes = v128.load(at);
    const isSpecial = v128.or(i8x16.eq(bytes, i8x16.splat(QUOTE)), i8x16.eq(bytes, i8x16.splat(BACKSLASH)));
    const stops = i8x16.bitmask(v128.or(outside(bytes, 0x20, 0x7e), isSpecial));
    if (stops === 0) continue;
    at += ctz(stops);
    if (load<u8>(at) === QUOTE) return at + 1;
    break;
  }
  return UNUSUAL;
}

/** It begins with a digit from 1 to 9. Most such numbers are short and whole. */
function numberEnd(start: usize, end: usize): usize {
  const others = i8x16.bitmask(outside(v128.load(start), ZERO, ZERO + 9));
  if (others !== 0) {
    const at = start + ctz(others);
    // No number goes on with one of these.
    if (load<u8>(at) <= COMMA) return at;
    if (load<u8>(at) === CLOSE_BRACE) return at;
  }
  return scalarEnd(start, end);
}

/** true, false, null, or a number with no exponent. */
function scalarEnd(start: usize, end: usize): usize {
  const first = load<u8>(start);
  if (first > ZERO + 9) {
    if (load<u32>(start) === TRUE || load<u32>(start) === NULL) return start + 4;
    return first === LOWER_F && load<u32>(start, 1) === ALSE ? start + 5 : UNUSUAL;
  }
  const whole = start + usize(first === MINUS);
  let at = digitsEnd(whole, end);
  if (at === whole || (load<u8>(whole) === ZERO && at > whole + 1)) return UNUSUAL;
  if (load<u8>(at) === DOT) {
    const fraction = at + 1;
    at = digitsEnd(fraction, end);
    if (at === fraction) return UNUSUAL;
  }
  return (load<u8>(at) | 0x20) === LOWER_E || at - start > NUMBER_BYTES_MAX ? UNUSUAL : at;
}

function digitsEnd(at: usize, end: usize): usize {
  let count: usize;
  do {
    count = ctz(i8x16.bitmask(outside(v128.load(at), ZERO, ZERO + 9)) | 0x10000);
    at += count;
  } while (count === 16 && at < end);
  return at;
}
