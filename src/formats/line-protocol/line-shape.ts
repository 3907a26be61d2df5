/** The names of plain lines. The lines of one producer differ in little but their values, so names are read once. */
import { asciiString, dataViewOf } from "../../base/text-span.js";

const [SPACE, EQUALS] = [0x20, 0x3d];
/** A line with more than this between two values is not plain. */
const STRETCH_BYTES_MAX = 512;
/** A tree that has this many is begun anew. It then takes about 8 MB. */
const SHAPES_MAX = 20_000;

/** ASCII that needs no escape. */
export const IN_NAME = /[!#-+\--<>-[\]-~]/;
const NAME = `${IN_NAME.source}+`;
const FIRST_STRETCH = new RegExp(`^(?!#)${NAME}[, ]${NAME}=$`);
const LATER_STRETCH = new RegExp(`^[, ]${NAME}=$`);

/** Says what a reader wants of the tag or field of this name. */
export type WantedOf<Wanted> = (kind: "tags" | "fields", name: string) => Wanted | undefined;

/**
 * The measurement and the names of a line up to one of its values, as a node in a tree of all that have been seen. It
 * holds the last stretch of them, such as `cpu,host=` or ` usage=`. That of a line's last field stands for the line's.
 */
export class LineShape<Wanted = unknown> {
  readonly length: number;
  /** Where the stretch has the comma or space before its name. In a line's first one, the measurement ends there. */
  readonly markAt: number;
  readonly isField: boolean;
  readonly wanted: Wanted | undefined;
  /** What followed it in the last line that went on from here. */
  guess: LineShape<Wanted> | undefined = undefined;
  /** All that have followed it, once there is more than one. */
  followers: Map<string, LineShape<Wanted>> | undefined = undefined;
  readonly stretch: string;
  /** Its bytes, eight at a time. Floats that spell ASCII are equal only where their bytes are. The last two may overlap. */
  readonly #floats: number[] = [];
  /** For a shorter stretch, its first four bytes and its last four. */
  readonly #firstWord: number = 0;
  readonly #lastWord: number = 0;

  constructor(stretch: string, isAfterField: boolean, wantedOf: WantedOf<Wanted>) {
    this.stretch = stretch;
    this.length = stretch.length;
    this.markAt = stretch.search(/[, ]/);
    this.isField = isAfterField || stretch.charCodeAt(this.markAt) === SPACE;
    this.wanted = wantedOf(this.isField ? "fields" : "tags", stretch.slice(this.markAt + 1, -1));
    const [view, { length }] = [dataViewOf(Buffer.from(stretch)), stretch];
    if (length >= 8)
      for (let at = 0; at < length; at += 8) this.#floats.push(view.getFloat64(Math.min(at, length - 8), true));
    else if (length >= 4) [this.#firstWord, this.#lastWord] = [view.getInt32(0, true), view.getInt32(length - 4, true)];
  }

  isAt(view: DataView, start: number, end: number): boolean {
    const stop = start + this.length;
    if (stop > end) return false;
    if (this.length < 8) return this.#isShortAt(view, start, stop);
    const floats = this.#floats;
    const last = floats.length - 1;
    for (let at = 0; at < last; at++) if (view.getFloat64(start + 8 * at, true) !== floats[at]) return false;
    return view.getFloat64(stop - 8, true) === floats[last];
  }

  #isShortAt(view: DataView, start: number, stop: number): boolean {
    if (this.length >= 4)
      return view.getInt32(start, true) === this.#firstWord && view.getInt32(stop - 4, true) === this.#lastWord;
    for (let at = start; at < stop; at++) if (view.getUint8(at) !== this.stretch.charCodeAt(at - start)) return false;
    return true;
  }
}

export class LineShapes<Wanted> {
  /** That of a line of which nothing has been read. */
  root: LineShape<Wanted>;
  readonly #wantedOf: WantedOf<Wanted>;
  #count = 0;

  constructor(wantedOf: WantedOf<Wanted>) {
    this.#wantedOf = wantedOf;
    this.root = new LineShape<Wanted>("", false, () => undefined);
  }

  /** The shape that the stretch at `start` makes of `shape`, where its guess is wrong. Nothing unless that is plain. */
  after(shape: LineShape<Wanted>, bytes: Buffer, start: number, end: number): LineShape<Wanted> | undefined {
    const limit = Math.min(end, start + STRETCH_BYTES_MAX);
    let equals = start;
    while (equals < limit && bytes[equals] !== EQUALS) equals++;
    if (equals === limit) return undefined;
    const stretch = asciiString(bytes, start, equals + 1);
    const next = shape.followers?.get(stretch) ?? this.#add(shape, stretch);
    if (next !== undefined) shape.guess = next;
    return next;
  }

  #add(shape: LineShape<Wanted>, stretch: string): LineShape<Wanted> | undefined {
    if (!(shape.length === 0 ? FIRST_STRETCH : LATER_STRETCH).test(stretch)) return undefined;
    if (++this.#count % SHAPES_MAX === 0) this.root = new LineShape<Wanted>("", false, () => undefined);
    const next = new LineShape(stretch, shape.isField, this.#wantedOf);
    if (shape.guess !== undefined)
      (shape.followers ??= new Map([[shape.guess.stretch, shape.guess]])).set(stretch, next);
    return next;
  }
}
