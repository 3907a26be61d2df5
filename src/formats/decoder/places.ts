import type { Path } from "../../base/event.js";

/** How many of an object's keys are remembered, and how long each may be. */
export const GUESSES_MAX = 128;
const GUESS_BYTES_MAX = 64;

/** A place in an event that some path ends at or leads through. */
export class Place {
  /** The paths that end here, by their number. */
  readonly ends: number[] = [];
  /** The paths that lead further. */
  readonly below: number[] = [];
  readonly members = new Map<string, Place>();
  readonly elements = new Map<number, Place>();
  /** The keys that the last object here had, in their order. The next one nearly always has the same. */
  readonly guesses: KeyGuess[] = [];
}

/** The bytes from a key's opening quote to its colon, as words that are compared four bytes at a time. */
export class KeyGuess {
  readonly length: number;
  /** Absent where no path wants the member. */
  readonly place: Place | undefined;
  readonly #words: number[] = [];
  readonly #lastWord: number;

  static fits(length: number): boolean {
    return length >= 4 && length <= GUESS_BYTES_MAX;
  }

  constructor(view: DataView, start: number, end: number, place: Place | undefined) {
    this.length = end - start;
    this.place = place;
    for (let at = start; at + 4 < end; at += 4) this.#words.push(view.getInt32(at, true));
    this.#lastWord = view.getInt32(end - 4, true);
  }

  isAt(view: DataView, start: number, end: number): boolean {
    if (start + this.length > end || view.getInt32(start + this.length - 4, true) !== this.#lastWord) return false;
    const words = this.#words;
    for (let at = 0; at < words.length; at++) if (view.getInt32(start + at * 4, true) !== words[at]) return false;
    return true;
  }
}

/** The tree of places for a list of paths. */
export function planOf(paths: readonly Path[]): Place {
  const root = new Place();
  paths.forEach((path, number) => {
    let place = root;
    for (const step of path) {
      place.below.push(number);
      place = typeof step === "string" ? placeAt(place.members, step) : placeAt(place.elements, step);
    }
    place.ends.push(number);
  });
  return root;
}

function placeAt<Step>(places: Map<Step, Place>, step: Step): Place {
  const place = places.get(step) ?? new Place();
  places.set(step, place);
  return place;
}
