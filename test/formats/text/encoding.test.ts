import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { FunctionDecoder } from "../../../src/app/library/function-decoder.js";
import { systemClock as clock } from "../../../src/base/clock.js";
import type { Row } from "../../../src/base/event.js";
import { storeRecord } from "../../../src/base/record.js";
import { chunksOf } from "../../../src/connectors/input/file.js";
import { decodeStored } from "../../../src/formats/decoder/decoder.js";
import { openDecoder } from "../../../src/formats/open.js";
import { aggregate } from "../../../src/index.js";
import { offersIn } from "../../../src/operations/dead-letters/offers.js";
import { decodeAll, outline, recordsOf } from "../decoding.js";

const MOSCOW = "\xcc\xee\xf1\xea\xe2\xe0";
const bytes = (text: string) => Buffer.from(text, "latin1");

test.each([
  ["json", ["k"], (k: string) => `{"k":"${k}"}`],
  ["csv", ["k"], (k: string) => `${k},1`],
  ["line-protocol", ["tags", "k"], (k: string) => `m,k=${k} v=1`],
] as const)("a record of %s is in the encoding of its mark, else in that which is set", async (format, path, write) => {
  const read = async (encoding: string | undefined, ...values: Buffer[]) =>
    (await decodeAll({ format, encoding, csvColumns: ["k", "v"] }, [path], values)).map(
      (event) => event.values?.[0] ?? event.fault,
    );
  const marked = [Buffer.from(`\ufeff${write("Москва")}`), Buffer.from(`\ufeff${write("Москва")}`, "utf16le")];
  const refused: unknown = expect.stringContaining("INPUT_ENCODING");
  expect(await read("windows-1251", bytes(write(MOSCOW)), ...marked)).toEqual(["Москва", "Москва", "Москва"]);
  expect(await read(undefined, bytes(write(MOSCOW)), ...marked)).toEqual([refused, "Москва", "Москва"]);
  expect(await read("windows-1252", bytes(write("\x80")))).toEqual(["€"]);
  expect(await read("shift_jis", bytes(write("\xff")))).toEqual([refused]);
});

test("a stored event is converted once, whether or not it was read before", async () => {
  const options = { format: "json", encoding: "windows-1251" } as const;
  const raw = bytes(`{"k":"${MOSCOW}"}`);
  const events = await decodeAll(options, [["k"]], [Buffer.concat([raw, bytes("\n"), raw])]);
  expect(outline(events)).toEqual([["Москва"], ["Москва"]]);
  const open = (paths: string[][]) => openDecoder(options, paths, { clock, problem: () => undefined });
  const seen: unknown[] = [];
  const visitor = { event: (row: Row) => void seen.push(row.values[0]), fault: () => undefined };
  for (const decoder of [await open([["k"]]), new FunctionDecoder(await open([[]]), undefined, [["k"]])]) {
    for (const record = recordsOf([events[1]!.bytes, raw])(); record.next();) {
      decodeStored(decoder, storeRecord(record), 0, visitor);
    }
  }
  expect(seen).toEqual(Array(4).fill("Москва"));
});

test.each([
  ["json", undefined, Buffer.from('\ufeff{"k":"Москва"}', "utf16le")],
  ["json", undefined, Buffer.from([0xff, 0xfe, 0, 1])],
  ["json", "windows-1251", bytes(` {"k":"${MOSCOW}"\n`)],
  ["csv", "windows-1251", bytes(`${MOSCOW},1`)],
  ["csv", "utf-16le", Buffer.from("a,1", "utf16le")],
  ["line-protocol", "windows-1251", bytes(`m,k=${MOSCOW} v=1`)],
] as const)("an event of %s with the encoding %s keeps its own bytes", async (format, encoding, value) => {
  const events = await decodeAll({ format, encoding, csvColumns: ["k", "v"] }, [["k"]], [value]);
  expect(events.map((event) => event.bytes)).toEqual([value]);
});

test.each([
  ["windows-1251", bytes(`${MOSCOW},1\r\n`), bytes(`${MOSCOW},1`)],
  ["utf-16le", Buffer.from("Москва,1\n", "utf16le"), Buffer.from("Москва,1", "utf16le")],
  // In Windows-1251 these two letters have the bytes of one letter of UTF-8.
  ["windows-1251", bytes("\xd0\xb8,1"), Buffer.from("Рё,1")],
])(
  "a row in %s loses its line end, and is kept in UTF-8 only if it would be misread",
  async (encoding, value, kept) => {
    const events = await decodeAll({ format: "csv", encoding, csvColumns: ["k", "v"] }, [["k"]], [value]);
    expect(events.map((event) => event.bytes)).toEqual([kept]);
  },
);

test("value() is the text of an event in any encoding", async () => {
  const text = '{"t":1773144001,"k":"Москва"}';
  const items = [bytes(text.replace("Москва", MOSCOW)), Buffer.from(`\ufeff${text}`, "utf16le"), text];
  const points = [];
  for await (const point of aggregate(items, { timeField: "t", groupBy: "value() as v", inputEncoding: "cp1251" }))
    points.push(point);
  expect(points).toMatchObject([{ tags: { v: text }, fields: { count: 3 } }]);
});

test("aggregate applies the encoding to bytes, and not to text", async () => {
  const items = ['{"t":1773144001,"k":"Москва"}', bytes(`{"t":1773144002,"k":"${MOSCOW}"}`)];
  const points = [];
  for await (const point of aggregate(items, { timeField: "t", groupBy: "k", inputEncoding: "cp1251" }))
    points.push(point);
  expect(points).toMatchObject([{ tags: { k: "Москва" }, fields: { count: 2 } }]);
});

test("a replay file is read as it was exported or in the encoding that is set, and is refused otherwise", async () => {
  const line = (k: string) =>
    `${JSON.stringify({ id: "t:0:1:0", topic: "t", partition: 0, offset: 1, index: 0, reason: "time", value: k })}\n`;
  const read = async (content: Buffer, encoding?: string) => {
    const chunks = chunksOf("f", () => Readable.from([content]));
    for await (const offer of offersIn(chunks, "f", encoding))
      return "fault" in offer ? offer.fault : String(offer.letter.value);
    return undefined;
  };
  expect(await read(bytes(line(MOSCOW)), "windows-1251")).toBe("Москва");
  expect(await read(Buffer.from(line("Москва")), "windows-1251")).toBe("Москва");
  expect(await read(bytes(line(MOSCOW)))).toContain("INPUT_ENCODING");
});
