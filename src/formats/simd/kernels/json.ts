const MISMATCH = -1;
/** In place of a scalar's end. */
const UNUSUAL: usize = 0;
const NUMBER_BYTES_MAX: usize = 64;

const QUOTE: u8 = 0x22;
const MINUS: u8 = 0x2d;
const DOT: u8 = 0x2e;
const ZERO: u8 = 0x30;
const BACKSLASH: u8 = 0x5c;
const LOWER_E: u8 = 0x65;
const LOWER_F: u8 = 0x66;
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
  for (; hole <= holes; hole++) {
    const from: usize = load<u32>(shape + 4 * hole, 4);
    const length = usize(load<u32>(shape + 4 * hole, 8)) - from;
    if (at + length > end || !areEqual(at, shape + from, length)) return MISMATCH;
    at += length;
    if (hole === holes) break;
    store<u32>(marks + 8 * hole, at);
    at = load<u8>(at) === QUOTE ? plainStringEnd(at + 1, end) : scalarEnd(at, end);
    if (at === UNUSUAL) return hole;
    store<u32>(marks + 8 * hole, at, 4);
  }
  return at === end ? holes : MISMATCH;
}

/** How many of the 16 lanes come before the first that is not set. */
function leading(lanes: v128): usize {
  return ctz(~i8x16.bitmask(lanes));
}

/** Moves the range to the top of the signed bytes, where one comparison finds it. */
function within(bytes: v128, least: u8, most: u8): v128 {
  return i8x16.gt_s(i8x16.add(bytes, i8x16.splat(0x7f - most)), i8x16.splat(0x7e - most + least));
}

function areEqual(a: usize, b: usize, length: usize): bool {
  let same: usize;
  while ((same = leading(i8x16.eq(v128.load(a), v128.load(b)))) < length) {
    if (same < 16) return false;
    a += 16;
    b += 16;
    length -= 16;
  }
  return true;
}

/** A plain string holds printable ASCII, and no backslash. */
function plainStringEnd(at: usize, end: usize): usize {
  let count: usize;
  do {
    const bytes = v128.load(at);
    const isSpecial = v128.or(i8x16.eq(bytes, i8x16.splat(QUOTE)), i8x16.eq(bytes, i8x16.splat(BACKSLASH)));
    count = leading(v128.andnot(within(bytes, 0x20, 0x7e), isSpecial));
    at += count;
  } while (count === 16 && at < end);
  return load<u8>(at) === QUOTE ? at + 1 : UNUSUAL;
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
    count = leading(within(v128.load(at), ZERO, ZERO + 9));
    at += count;
  } while (count === 16 && at < end);
  return at;
}
