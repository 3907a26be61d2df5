import { dataViewOf } from "../../../base/text-span.js";

/** The texts of one record's headers. Most are those of the record before, and are not decoded again. */
export class HeaderTexts {
  readonly bytes: Buffer;
  readonly all: string[] = [];
  /** That of the record whose texts they are. */
  offset = -1;
  readonly #view: DataView;
  /** Where each text was read from. */
  readonly #starts: number[] = [];
  readonly #lengths: number[] = [];

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.#view = dataViewOf(bytes);
  }

  /** Call it for each index from 0 on. */
  read(index: number, start: number, length: number): void {
    const mayBeKnown = index < this.all.length && this.#lengths[index] === length;
    if (mayBeKnown && this.#isSame(start, this.#starts[index] as number, length)) return;
    this.all[index] = this.bytes.toString(undefined, start, start + length);
    this.#starts[index] = start;
    this.#lengths[index] = length;
  }

  end(offset: number, count: number): void {
    if (this.all.length > count) this.all.length = count;
    this.offset = offset;
  }

  #isSame(a: number, b: number, length: number): boolean {
    const view = this.#view;
    let at = 0;
    for (; at + 4 <= length; at += 4) if (view.getInt32(a + at, true) !== view.getInt32(b + at, true)) return false;
    for (; at < length; at++) if (view.getUint8(a + at) !== view.getUint8(b + at)) return false;
    return true;
  }
}
