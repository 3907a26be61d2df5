import type { JobEvent } from "./events.js";
import { type Problem, problemKey } from "./status.js";

/** Turns the list of present problems into reports of their beginnings, changes and ends. */
export class ProblemWatch {
  readonly #report: (event: JobEvent) => void;
  #known: readonly Problem[] = [];

  constructor(report: (event: JobEvent) => void) {
    this.#report = report;
  }

  update(problems: readonly Problem[]): void {
    for (const problem of this.#known) {
      if (!problems.some((it) => problemKey(it) === problemKey(problem))) this.#report({ kind: "recovered", problem });
    }
    for (const problem of problems) {
      const known = this.#known.find((it) => problemKey(it) === problemKey(problem));
      if (known === undefined || known.remedy !== problem.remedy) this.#report({ kind: "problem", problem });
      else if (known.message !== problem.message) this.#report({ kind: "problemChanged", problem });
    }
    this.#known = problems;
  }
}
