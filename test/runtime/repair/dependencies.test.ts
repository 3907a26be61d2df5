import { expect, test } from "vitest";
import type { Dependency } from "../../../src/runtime/checkpoint/checkpoint.js";
import { withDependency } from "../../../src/runtime/repair/dependencies.js";
import { redefined } from "../../../src/runtime/checkpoint/definition-versions.js";
import type { Definition } from "../../../src/query/plan/definition.js";

const by = (measurement: string) => ({ measurement, windowSlideMs: 10 }) as Definition;

test.each([
  [[20], "old, 20 new, 30 old, 100 new"],
  [[30, 20, 50], "old, 20 new, 40 old, 50 new, 60 old, 100 new"],
  [[90], "old, 90 new"],
  [[0], "new, 10 old, 100 new"],
  [[100], "old, 100 new"],
])("the windows of %j take today's definition, also when told twice", (starts, expected) => {
  const eras = [
    { fromMs: null, definition: by("old") },
    { fromMs: 100, definition: by("new") },
  ];
  const once = redefined(eras, starts, by("new"), 0);
  expect(once.map((it) => `${it.fromMs ?? ""} ${it.definition.measurement}`.trim()).join(", ")).toBe(expected);
  expect(redefined(once, starts, by("new"), 0)).toEqual(once);
});

test("a letter in every window leaves few dependencies, none of which reaches far past its oldest letter", () => {
  let all: readonly Dependency[] = [];
  for (let at = 0; at < 5000; at++) {
    all = withDependency(all, { on: "letters", oldest: String(at), fromMs: at, untilMs: at + 1 });
  }
  expect(all).toHaveLength(64);
  expect(all.map(({ oldest }) => Number(oldest))).toEqual([0, ...all.slice(0, -1).map(({ untilMs }) => untilMs)]);
  expect(Math.max(...all.map(({ oldest, untilMs }) => untilMs - Number(oldest)))).toBeLessThan(250);
});
