/** Makes strings of ASCII bytes. For short ones a call into Node costs more than all the rest of an event. */

const SHORT_CHARS_MAX = 48;
const SLOTS = 1 << 15;
/** After a window of look-ups with too few hits, the cache is passed by for a while. */
const WINDOW = 1 << 16;
const HITS_MIN = WINDOW / 2;
const REST = WINDOW * 32;

/** An array of each length, so that none is made per string. */
const CODES = Array.from({ length: SHORT_CHARS_MAX + 1 }, (_, length) => Array.from({ length }, () => 0));

function asciiString(bytes: Buffer, start: number, end: number): string {
  const codes = CODES[end - start] as number[];
  for (let at = 0; at < codes.length; at++) codes[at] = bytes[start + at] as number;
  return String.fromCharCode(...codes);
}

/**
 * The strings of one path. Where they repeat, as keys do, the same string is handed out again: that saves making it,
 * and saves each map that it is looked up in from hashing it.
 */
export class StringCache {
  #slots: string[] | undefined;
  #lookUpsLeft = WINDOW;
  #hits = 0;
  #restLeft = 0;

  get(bytes: Buffer, start: number, end: number): string {
    if (end - start > SHORT_CHARS_MAX) return bytes.toString("latin1", start, end);
    if (this.#restLeft > 0) {
      this.#restLeft--;
      return asciiString(bytes, start, end);
    }
    if (--this.#lookUpsLeft === 0) {
      if (this.#hits < HITS_MIN) this.#restLeft = REST;
      this.#lookUpsLeft = WINDOW;
      this.#hits = 0;
    }

    let hash = 0;
    for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + (bytes[at] as number)) | 0;
    const slot = (Math.imul(hash, 0x9e3779b1) >>> 16) & (SLOTS - 1);
    const slots = (this.#slots ??= new Array<string>(SLOTS).fill(""));
    const known = slots[slot] as string;
    if (known.length === end - start) {
      let at = start;
      while (at < end && known.charCodeAt(at - start) === bytes[at]) at++;
      if (at === end) {
        this.#hits++;
        return known;
      }
    }
    return (slots[slot] = asciiString(bytes, start, end));
  }
}
