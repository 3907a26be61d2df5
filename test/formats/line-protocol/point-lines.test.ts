import { expect, it } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";

it("gives each owner its lines in order", () => {
  const lines = new PointLines();
  const runs = [3, 12, 1, 2, 10, 9, 5, 11];
  runs.forEach((count, run) => {
    for (let at = 0; at < count; at++) lines.push(`line ${lines.length}`, lines.length, run % 3);
  });
  const expected = [0, 1, 2, 3].map((owner) => lines.timesMs.filter((at) => lines.owners[at] === owner));
  const own = lines.byOwner(4);
  expect(own.map(({ timesMs }) => timesMs.join())).toEqual(expected.map(String));
  expect(own.every(({ texts, timesMs }) => texts.every((text, at) => text === `line ${timesMs[at]}`))).toBe(true);
});
