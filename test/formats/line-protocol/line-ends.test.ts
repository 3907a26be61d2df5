import fc from "fast-check";
import { expect, test } from "vitest";
import { frame } from "../../../src/connectors/input/frames.js";
import { PointSplitter } from "../../../src/connectors/input/split-lines.js";
import { decodeAll, outline } from "../decoding.js";

const read = async (...values: (string | Buffer)[]) =>
  outline(await decodeAll({ format: "line-protocol" }, [["fields", "s"]], values));

/** The records of a stream that comes in chunks of this size, with their line numbers. */
async function recordsOf(text: string, size: number) {
  const bytes = Buffer.from(text);
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += size) yield await Promise.resolve(bytes.subarray(at, at + size));
  }
  const records: [line: number, bytes: Buffer][] = [];
  for await (const { bytes: held, places } of frame(chunks(), new PointSplitter(), "input")) {
    for (let at = 0; at < places.length; at += 3)
      records.push([places[at + 2]!, held.subarray(places[at], places[at + 1])]);
  }
  return records;
}

const TEXT = [
  'log,t=a="b s="one\r\n\n# two \\"\\\\",u="x\ny" 1',
  '# a note="with an open quote',
  'log s="cut short',
  "cpu v=1 2",
  'log s="whole" 3',
  'log s="looks like\ncpu v=1 4\n"',
  'log s="never closed',
  "cpu v=1 5",
].join("\n");
const EVENTS = [
  ['one\r\n\n# two "\\'],
  'log s="cut short',
  [null],
  ["whole"],
  ["looks like\ncpu v=1 4\n"],
  'log s="never closed',
  [null],
];

test("a string may hold line ends, and one that is cut short takes no other line with it", async () => {
  expect(await read(TEXT)).toEqual(EVENTS);
});

test.each([1, 7, 1000])("a stream in chunks of %i gives the same events, each at its first line", async (size) => {
  const records = await recordsOf(TEXT, size);
  expect(records.map(([line]) => line)).toEqual([1, 5, 6, 7, 8, 9, 12, 13]);
  expect(await read(...records.map(([, bytes]) => bytes))).toEqual(EVENTS);
});

test("any text gives the same events as a record and as a stream", async () => {
  const piece = fc.constantFrom('m s="', '"', '",s="', "\n", "\r\n", "\\", " 1", "m v=1", "x", "#", " ");
  const agrees = fc.asyncProperty(
    fc.array(piece, { maxLength: 20, size: "max" }),
    fc.integer({ min: 1, max: 9 }),
    async (pieces, size) => {
      const records = await recordsOf(pieces.join(""), size);
      expect(await read(...records.map(([, bytes]) => bytes))).toEqual(await read(pieces.join("")));
    },
  );
  await fc.assert(agrees, { seed: 1, numRuns: 2000 });
});

test("a string that is open for 64 KiB is given up", async () => {
  const text = `log s="open\n${"cpu v=1\n".repeat(9000)}" 1`;
  expect(await read(text)).toHaveLength(9002);
  expect(await recordsOf(text, 4096)).toHaveLength(9002);
});
