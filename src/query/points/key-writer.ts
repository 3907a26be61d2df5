import { type Key, MAX_KEY_BYTES } from "../aggregates/key.js";
import { encodeTagValue } from "../../formats/line-protocol/encode.js";
import type { Scalar } from "../expressions/syntax.js";

/** No encoded tag value holds a control character. */
export const TAG_SEPARATOR = "\0";

const BACKSLASH = 0x5c;
const MAX_UNIT_BYTES = 3;

/**
 * Writes values as the bytes of a key, with no allocation for the usual ones. A value is its text, so 7 and "7" are
 * one. These bytes are stored in checkpoints.
 */
export class KeyWriter {
  /** Beyond MAX_KEY_BYTES, this says only that the key is too long. */
  length = 0;
  // A write beyond the end is lost, while the length still counts it.
  readonly #bytes = Buffer.alloc(MAX_KEY_BYTES);

  /** Points `key` at what was written, if that fits, and starts again. */
  finish(key: Key): boolean {
    const fits = this.length <= MAX_KEY_BYTES;
    if (fits) key.set(this.#bytes, 0, this.length);
    this.length = 0;
    return fits;
  }

  separator(): void {
    this.#bytes[this.length++] = 0;
  }

  /** Such a text is the same in a key as in its record. */
  span({ bytes, start, end }: Pick<Key, "bytes" | "start" | "end">): void {
    const own = this.#bytes;
    let to = this.length;
    for (let from = start; from < end; from++) own[to++] = bytes[from] as number;
    this.length = to;
  }

  /** In UTF-8, as InfluxDB will hold it. */
  tag(value: Scalar): void {
    if (this.#wroteDigits(value)) return;
    const text = typeof value === "string" ? value : String(value);
    const bytes = this.#bytes;
    let end = this.length;
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit < 0x20 || unit >= 0x7f || unit === BACKSLASH) {
        this.encoded(encodeTagValue(text));
        return;
      }
      bytes[end++] = unit;
    }
    this.length = end;
  }

  /** ASCII as it is, and any other UTF-16 unit in three bytes: even texts with broken characters stay apart. */
  distinct(value: Scalar): void {
    if (this.#wroteDigits(value)) return;
    const text = typeof value === "string" ? value : String(value);
    const bytes = this.#bytes;
    let end = this.length;
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit < 0x80) {
        bytes[end++] = unit;
      } else {
        bytes[end] = 0x80;
        bytes[end + 1] = unit >>> 8;
        bytes[end + 2] = unit;
        end += MAX_UNIT_BYTES;
      }
    }
    this.length = end;
  }

  /** A text that needs no encoding, or has had it. */
  encoded(encoded: string): void {
    const end = this.length + Buffer.byteLength(encoded);
    if (end <= MAX_KEY_BYTES) this.#bytes.write(encoded, this.length);
    this.length = end;
  }

  /** Writes a small whole number without making a string of it. */
  #wroteDigits(value: Scalar): boolean {
    if (typeof value !== "number" || (value & 0x7fffffff) !== value) return false;
    let end = this.length + 1;
    for (let rest = value; rest >= 10; rest = (rest / 10) | 0) end++;
    for (let at = end - 1, rest = value; at >= this.length; at--, rest = (rest / 10) | 0) {
      this.#bytes[at] = 0x30 + (rest % 10);
    }
    this.length = end;
    return true;
  }
}
