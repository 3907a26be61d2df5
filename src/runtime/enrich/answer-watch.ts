import { nearestPath } from "../../formats/decoder/path-watch.js";
import { type Path, pick, type Value } from "../../base/event.js";

const SAMPLES = 20;

/** Notes which of a job's paths into the look-up's answer no answer has had a value at. */
export class AnswerWatch {
  answers = 0;
  readonly #name: string;
  readonly #samples: Value[] = [];
  #waiting: readonly Path[];

  /** `name` is the first step of such a path. */
  constructor(name: string, paths: readonly Path[]) {
    this.#name = name;
    this.#waiting = paths.filter((path) => path[0] === name);
  }

  get isWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  readonly see = (answer: Value): void => {
    if (!this.isWaiting) return;
    this.answers++;
    this.#waiting = this.#waiting.filter((path) => pick(answer, path, 1) === null);
    if (answer !== null && this.#samples.length < SAMPLES) this.#samples.push(answer);
  };

  /** Ends the watch. Gives each such path, and the one that was probably meant. */
  finish(): [path: Path, nearest: Path | undefined][] {
    const unmatched = this.answers === 0 ? [] : this.#waiting;
    const samples = this.#samples.splice(0);
    this.#waiting = [];
    return unmatched.map((path) => {
      const nearest = nearestPath(path.slice(1), samples);
      return [path, nearest && [this.#name, ...nearest]];
    });
  }
}
