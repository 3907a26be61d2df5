const MIN_MATCH: usize = 4;
/** A length of this much goes on in the bytes that follow. */
const LONG: usize = 15;
const BAD: usize = 0;

/**
 * Expands the LZ4 block in `[at, end)` to `out`, and gives the end of its output, or 0 for bad data. Matches may reach
 * back as far as `history`. A branch on a run's length costs more than copying, so it reads and writes up to 32 bytes
 * beyond `end` and `outEnd`.
 *
 * A block is sequences of: a token with two lengths, bytes to take as they are, and a distance to copy from.
 */
export function expandLz4(at: usize, end: usize, history: usize, out: usize, outEnd: usize): usize {
  while (at < end) {
    const token: usize = load<u8>(at++);
    let length = token >> 4;
    if (length === LONG) for (let more: usize = 255; more === 255 && at < end; length += more) more = load<u8>(at++);
    if (at + length > end || out + length > outEnd) return BAD;
    copy16(at, out);
    for (let done: usize = 16; done < length; done += 16) copy16(at + done, out + done);
    at += length;
    out += length;
    if (at === end) return out;

    const distance: usize = load<u16>(at);
    at += 2;
    length = token & LONG;
    if (length === LONG) for (let more: usize = 255; more === 255 && at < end; length += more) more = load<u8>(at++);
    length += MIN_MATCH;
    if (distance === 0 || distance > out - history || out + length > outEnd) return BAD;
    const source = out - distance;
    if (distance >= 16) {
      copy16(source, out);
      copy16(source + 16, out + 16);
      for (let done: usize = 32; done < length; done += 16) copy16(source + done, out + done);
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
