const MIN_MATCH: usize = 4;
/** A length of this much goes on in the bytes that follow. */
const LONG: usize = 15;
const BAD: usize = 0;

/**
 * Expands the LZ4 block in `[at, end)` to `out`, and gives the end of its output, or 0 for bad data. Matches may reach
 * back as far as `history`. A branch on a run's length costs more than copying, so it reads and writes up to 48 bytes
 * beyond `end` and `outEnd`.
 *
 * A block is sequences of: a token with two lengths, bytes to take as they are, and a distance to copy from.
 */
export function expandLz4(at: usize, end: usize, history: usize, out: usize, outEnd: usize): usize {
  while (at < end) {
    const token: usize = load<u8>(at++);
    let length = token >> 4;
    if (length === LONG) {
      let more: usize;
      do length += more = load<u8>(at++);
      while (more === 255 && at < end);
      if (at + length > end) return BAD;
      if (out + length > outEnd) return BAD;
      for (let done: usize = 16; done < length; done += 16) copy16(at + done, out + done);
    }
    copy16(at, out);
    at += length;
    out += length;
    if (at >= end) return at === end && out <= outEnd ? out : BAD;

    const distance: usize = load<u16>(at);
    length = token & LONG;
    // Text has many matches on either side of LONG, so a branch here would often be guessed wrong.
    const isLong = (length + 1) >> 4;
    let more: usize = load<u8>(at, 2) & (0 - isLong);
    at += 2 + isLong;
    length += more + MIN_MATCH;
    while (more === 255) {
      if (at >= end) return BAD;
      length += more = load<u8>(at++);
    }
    if (distance - 1 >= out - history) return BAD;
    if (out + length > outEnd) return BAD;
    const source = out - distance;
    if (distance >= 16) {
      copy16(source, out);
      copy16(source + 16, out + 16);
      copy16(source + 32, out + 32);
      for (let done: usize = 48; done < length; done += 16) copy16(source + done, out + done);
    } else {
      for (let done: usize = 0; done < length; done++) store<u8>(out + done, load<u8>(source + done));
    }
    out += length;
  }
  return BAD;
}

function copy16(from: usize, to: usize): void {
  v128.store(to, v128.load(from));
}
