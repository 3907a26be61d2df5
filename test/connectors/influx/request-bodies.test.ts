import { expect, test } from "vitest";
import { RequestBodies } from "../../../src/connectors/influx/request-bodies.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";

const bodies = new RequestBodies();

/** Reads the body only after other requests have had their turn. */
const sent = (lines: string[]) =>
  bodies.lend(PointLines.parse(lines), async (body, precision) => {
    await new Promise(setImmediate);
    return `${precision}: ${body.toString()}`;
  });

test("a request is in milliseconds unless a line is in nanoseconds", async () => {
  expect(await sent(["m v=1 1", "m v=2 2"])).toBe("ms: m v=1 1\nm v=2 2");
  expect(await sent(["m v=1 1", "m v=2 1773144000123456789"])).toBe("ns: m v=1 1000000\nm v=2 1773144000123456789");
});

test("large requests that are under way together keep their own lines", async () => {
  const all = [9000, 7000, 8000].map((count) => Array.from({ length: count }, (_, at) => `m v=${count} ${at}`));
  await sent(all[0]!);
  expect(await Promise.all(all.map(sent))).toEqual(all.map((lines) => `ms: ${lines.join("\n")}`));
});
