import { copyText, dataViewOf } from "../../base/text-span.js";
import { stampInNanos } from "./encode.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const [MINUS, DOT, ZERO] = [0x2d, 0x2e, 0x30];
/** It grows for a large event, and goes back to the first size once it is past the second. */
const [FIRST_BYTES, KEPT_BYTES_MAX] = [1024, 128 * 1024];
/** Up to this length, a loop copies a text sooner than Node does. */
const SHORT_CHARS_MAX = 32;
const UTF8_BYTES_PER_CHAR = 3;
/** From 2001 to 2286, a time in nanoseconds has 19 digits. */
const [FROM_MS, UNTIL_MS, STAMP_DIGITS] = [1e12, 1e13, 19];

/** The digits of each number below 10,000, as a word. */
const FOUR_DIGITS = Int32Array.from({ length: 10_000 }, (_, number) =>
  [1, 10, 100, 1000].reduce((word, unit) => (word << 8) | (ZERO + (Math.floor(number / unit) % 10)), 0),
);

/** Bytes that many lines have, such as a field's name. */
export class FixedText {
  readonly view: DataView;
  readonly length: number;

  constructor(text: string) {
    this.view = dataViewOf(Buffer.from(text));
    this.length = this.view.byteLength;
  }
}

/** The points of one event, written piece by piece as lines with times in nanoseconds. It is reused for the next. */
export class LineBuffer {
  /** How many lines are finished. */
  count = 0;
  /** Where what is written ends. */
  length = 0;
  #bytes = Buffer.allocUnsafeSlow(FIRST_BYTES);
  #view = dataViewOf(this.#bytes);
  #capacity = FIRST_BYTES;
  #borrowed: DataView | undefined = undefined;
  /** Where each line starts, and last where the next one does. */
  readonly #starts = [0];
  readonly #timesMs = [NaN];

  /** Where the lines lie. */
  get view(): DataView {
    return this.#borrowed ?? this.#view;
  }

  /** Where a line starts, and so where the one before it ends. */
  startOf(line: number): number {
    return this.#starts[line] as number;
  }

  timeOf(line: number): number {
    return this.#timesMs[line] as number;
  }

  clear(): void {
    this.count = this.length = this.#starts[0] = 0;
    this.#borrowed = undefined;
    if (this.#capacity > KEPT_BYTES_MAX) this.#resize(FIRST_BYTES);
  }

  /** Takes a line that lies ready elsewhere as its only one. */
  borrow(from: DataView, start: number, end: number, timeMs: number): void {
    this.#borrowed = from;
    this.#starts[0] = start;
    this.length = end;
    this.endLine(timeMs);
  }

  /** Changes a byte that has been written. */
  put(at: number, byte: number): void {
    this.#bytes[at] = byte;
  }

  /** Finishes the line that is being written. */
  endLine(timeMs: number): void {
    this.#timesMs[this.count] = timeMs;
    this.#starts[++this.count] = this.length;
  }

  byte(byte: number): void {
    this.#reserve(1);
    this.#bytes[this.length++] = byte;
  }

  copy(from: DataView, start: number, end: number): void {
    this.#reserve(end - start);
    this.length = copyText(from, start, end, this.#view, this.length);
  }

  fixed({ view, length }: FixedText): void {
    this.copy(view, 0, length);
  }

  text(text: string): void {
    const isShort = text.length <= SHORT_CHARS_MAX;
    this.#reserve(isShort ? UTF8_BYTES_PER_CHAR * text.length : Buffer.byteLength(text));
    const bytes = this.#bytes;
    const start = this.length;
    let at = 0;
    if (isShort) for (; at < text.length && text.charCodeAt(at) < 0x80; at++) bytes[start + at] = text.charCodeAt(at);
    this.length += at === text.length ? at : bytes.write(text, start);
  }

  /** A finite number, as `String` spells it. */
  number(value: number): void {
    const size = Math.abs(value);
    const millionths = Math.round(size * 1e6);
    // No shorter decimal reads as the same float as one of 15 digits does. `String` would keep its texts on the old heap.
    if (size >= 1e9 || millionths / 1e6 !== size) return this.text(JSON.stringify(value));
    if (value < 0) this.byte(MINUS);
    const whole = size | 0;
    let digits = 1;
    for (let limit = 10; limit <= whole; limit *= 10) digits++;
    this.#digits(whole, digits);
    if (whole === size) return;
    this.byte(DOT);
    this.#digits((millionths - whole * 1e6) | 0, 6);
    while (this.#bytes[this.length - 1] === ZERO) this.length--;
  }

  /** As `stampInNanos` spells it. */
  stamp(wholeMs: number, nanos: number): void {
    if (!(wholeMs >= FROM_MS && wholeMs < UNTIL_MS)) return this.text(stampInNanos(wholeMs, nanos));
    this.#reserve(STAMP_DIGITS);
    const high = (wholeMs / 1e6) | 0;
    const low = (wholeMs - high * 1e6) | 0;
    // Seven digits, six and six. Where two words overlap, they have the same digits.
    this.#fourDigits(0, (high / 1000) | 0);
    this.#fourDigits(3, high % 10_000);
    this.#fourDigits(7, (low / 100) | 0);
    this.#fourDigits(9, low % 10_000);
    this.#fourDigits(13, (nanos / 100) | 0);
    this.#fourDigits(15, (nanos | 0) % 10_000);
    this.length += STAMP_DIGITS;
  }

  #digits(value: number, count: number): void {
    this.#reserve(count);
    const bytes = this.#bytes;
    for (let at = (this.length += count), rest = value; count-- > 0; rest = (rest / 10) | 0)
      bytes[--at] = ZERO + (rest % 10);
  }

  #fourDigits(ahead: number, value: number): void {
    this.#view.setInt32(this.length + ahead, FOUR_DIGITS[value] as number, true);
  }

  #reserve(count: number): void {
    if (this.length + count > this.#capacity) this.#resize(2 * (this.length + count));
  }

  #resize(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    this.#bytes.copy(bytes, 0, 0, this.length);
    [this.#bytes, this.#view, this.#capacity] = [bytes, dataViewOf(bytes), capacity];
  }
}
