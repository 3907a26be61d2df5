import { type Path, pick, Rejection, type Row, type Value } from "../../base/event.js";
import { keyWithMembers } from "./key.js";
import { nearestPath } from "../decoder/path-watch.js";

const SAMPLES = 20;

/** Notes which of a job's paths into the key no key has had a value at. */
export class KeyWatch {
  readonly #slot: number;
  readonly #samples: Value[] = [];
  #waiting: Path[];

  constructor(paths: readonly Path[], slot: number) {
    this.#waiting = paths.filter((path) => path.length > 0);
    this.#slot = slot;
  }

  see(row: Row): void {
    if (this.#waiting.length === 0) return;
    const key = keyWithMembers(row, this.#slot);
    if (key instanceof Rejection) return;
    if (this.#samples.length < SAMPLES) this.#samples.push(key);
    this.#waiting = this.#waiting.filter((path) => pick(key, path) === null);
  }

  /** Each such path, with the one that was probably meant. Keys that cannot be read have their dead letters. */
  finish(): (readonly [Path, Path | undefined])[] {
    if (this.#samples.length === 0) return [];
    return this.#waiting.map((path) => [path, nearestPath(path, this.#samples)]);
  }
}
