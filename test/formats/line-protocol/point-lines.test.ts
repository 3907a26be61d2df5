import { expect, it } from "vitest";
import { type PointLine, PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { Random } from "../../checker/random.js";

function drawn(random: Random): [PointLines, PointLine[]] {
  const [lines, model] = [new PointLines(), [] as PointLine[]];
  let owner = 0;
  for (let left = random.pick([0, 1, 5, 700]); left > 0; left--) {
    if (random.chance(0.01)) owner = random.int(0, 2);
    const value = random.chance(0.98) ? "a" : random.pick(["é😀", "x\ny", "z".repeat(random.int(0, 40_000))]);
    const timeMs = random.int(0, 1e6);
    const text = `${random.chance(0.01) ? "#\n" : ""}m v="${value}" ${timeMs}`;
    lines.push(text, timeMs, owner);
    model.push({ text, timeMs, owner });
  }
  return [lines, model];
}

const spelled = (lines: Iterable<PointLine>) => Array.from(lines, (it) => `${it.owner} ${it.timeMs} ${it.text}`).join();

it("behaves as an array of lines does, and leaves what it has given as it was", () => {
  const random = new Random(1);
  const [queue, model] = [new PointLines(), [] as PointLine[]];
  const given: [PointLines, PointLine[]][] = [];
  for (let step = 0; step < 60; step++) {
    const [lines, own] = drawn(random);
    const owner = random.pick([undefined, 1]);
    queue.append(lines, owner);
    model.push(...own.map((it) => ({ ...it, owner: owner ?? it.owner })));
    given.push(
      [lines, own],
      [queue.groupBy((it) => it).get(1) ?? new PointLines(), model.filter((it) => it.owner === 1)],
    );
    const count = random.int(0, model.length);
    given.push([queue.shift(count), model.splice(0, count)]);
    expect(queue.length).toBe(model.length);
  }
  for (const [lines, own] of given) expect(spelled(lines) === spelled(own)).toBe(true);
});

it("keeps no large block for the sake of a few of its lines", () => {
  const large = PointLines.parse(Array.from({ length: 10_000 }, (_, at) => `m v=${at} 1`));
  const kept = new PointLines();
  kept.append(large.split(9990)[1]);
  expect(kept.runs.map(({ block }) => block.bytes.length)).toEqual([512]);
});
