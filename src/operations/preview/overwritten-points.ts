import type { ClosedWindow } from "../../engine/closed-window.js";
import { pointKeyOf } from "../../formats/line-protocol/encode.js";
import { quote } from "../../formats/text/text.js";
import { hasNoWindow, nameOf } from "../../query/plan/definition.js";
import type { Point } from "../../query/query.js";
import type { Notice } from "./notice.js";

/** So many points are looked at, of all queries together. */
const POINTS_MAX = 20_000;

/** Finds the queries with no window whose tags do not tell their points apart, so that InfluxDB would keep only some. */
export class OverwrittenPoints {
  /** By query, series and time. */
  readonly #fields = new Map<string, Point["fields"]>();
  /** By query, the first field that got a second value. */
  readonly #found = new Map<string, string>();
  #seen = 0;

  see(window: ClosedWindow): void {
    const { query } = window;
    const name = nameOf(query.definition);
    if (!hasNoWindow(query.definition) || this.#found.has(name) || this.#seen >= POINTS_MAX) return;
    for (const { line, fields } of query.points(window)) {
      const key = `${name}\n${pointKeyOf(line)}`;
      const before = this.#fields.get(key) ?? {};
      const field = Object.keys(fields).find((it) => Object.hasOwn(before, it) && before[it] !== fields[it]);
      if (field !== undefined) return void this.#found.set(name, field);
      this.#fields.set(key, { ...before, ...fields });
      if (++this.#seen === POINTS_MAX) return;
    }
  }

  get notices(): Notice[] {
    return Array.from(this.#found, ([name, field]) => ({
      message: `The query ${name} gives ${quote(field)} two values in one series and time, and InfluxDB keeps the last.`,
      remedy: "If both are wanted, add what tells them apart to GROUP BY. For line protocol that is *.",
    }));
  }
}
