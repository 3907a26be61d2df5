import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { afterAll, expect, test, vi } from "vitest";
import { systemClock as clock, Notifier } from "../../../src/base/clock.js";
import { ConfigError } from "../../../src/base/errors.js";
import { silentLog as log } from "../../../src/base/log.js";
import type { Delivery } from "../../../src/base/record.js";
import { type OpenedInput, openInput } from "../../../src/connectors/input/open.js";
import { type DecodeOptions, openDecoder } from "../../../src/formats/open.js";
import { decodeBatch, outline } from "../../formats/decoding.js";

vi.setConfig({ testTimeout: 60_000 });
const folder = mkdtempSync(join(tmpdir(), "weir-input-"));
afterAll(() => rmSync(folder, { recursive: true }));
const { signal } = new AbortController();

const open = (name: string, options: Partial<DecodeOptions> = {}, stdin: NodeJS.ReadableStream = new PassThrough()) =>
  openInput(name, options, { clock, log, stdin });

function openFile(content: string | Buffer, options?: Partial<DecodeOptions>, name = "events") {
  writeFileSync(join(folder, name), content);
  return open(join(folder, name), options);
}

async function read(input: OpenedInput, offset = 1, isEnough = (delivery: Delivery) => delivery.final === true) {
  const decoder = await openDecoder(input.decode, [["k"], ["v"]], { clock, problem: () => undefined });
  const notifier = new Notifier(clock);
  const source = input.source(notifier.notify);
  const [{ topic, identity } = { topic: "" }] = await source.listPartitions(signal);
  const deliveries: Delivery[] = [];
  while (!deliveries.some(isEnough)) {
    const polled = await source.poll(
      [{ topic, partition: 0, offset: deliveries.at(-1)?.nextOffset ?? offset }],
      signal,
    );
    if (polled.length === 0) await notifier.wait(60_000, signal);
    deliveries.push(...polled);
  }
  const fraction = source.fractionRead?.();
  await source.close();
  return {
    topic,
    identity,
    fraction,
    deliveries,
    events: deliveries.flatMap(({ records }) => decodeBatch(decoder, records)),
  };
}

const EVENTS = [
  { k: "Zürich €", v: 1.5 },
  { k: "b", v: 2 },
];
const NDJSON = EVENTS.map((event) => `${JSON.stringify(event)}\n`).join("");
const CSV = "k,v\nZürich €,1.5\nb,2\n";
const FILES: [string, string | Buffer, number[], string?][] = [
  ["NDJSON with a mark, CRLF and blank lines", `\ufeff${NDJSON.replaceAll("\n", "\r\n\r\n")}`, [1, 3]],
  ["lone CRs", CSV.replaceAll("\n", "\r"), [2, 3]],
  ["UTF-16", Buffer.from(`\ufeff${CSV}`, "utf16le"), [2, 3]],
  ["UTF-16BE with no mark", Buffer.from(NDJSON, "utf16le").swap16(), [1, 2], "utf-16be"],
  ["Windows-1252", Buffer.from(CSV.replace("€", "\x80"), "latin1"), [2, 3], "windows-1252"],
  ["gzip", gzipSync(NDJSON.trim()), [1, 2]],
  ["pretty-printed objects", EVENTS.map((event) => JSON.stringify(event, null, 2)).join("\n"), [1, 5]],
  ["a pretty-printed array", JSON.stringify(EVENTS, null, 2), [2, 6]],
  ["TSV", CSV.replaceAll(",", "\t"), [2, 3]],
  ["a spreadsheet's export", 'Report, March;;\n;;\n K ;V;Note\nZürich €;1,5;"a\nb"\n;;\nb;2;\n', [4, 7]],
  ["merged cells above the header", "Place,,Amount\nk,note,v\nZürich €,,1.5\nb,,2\n", [3, 4]],
  ["an unnamed first column", ",k,v\n0,Zürich €,1.5\n1,b,2\n", [2, 3]],
  ["Excel's sep line", `sep=|\n${CSV.replaceAll(",", "|")}`, [3, 4]],
];
const ROWS = EVENTS.map(({ k, v }) => [k, String(v)]);

test.each(FILES)("reads %s from a file, and from a stream cut anywhere", async (_, content, lines, encoding) => {
  const { events } = await read(await openFile(content, { encoding }));
  expect([events.map(({ values }) => values?.map(String)), events.map(({ offset }) => offset)]).toEqual([ROWS, lines]);
  for (const size of fc.sample(fc.integer({ min: 2, max: 20 }), { seed: 1, numRuns: 4 }).concat(1)) {
    const bytes = Buffer.from(content);
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    expect((await read(await open("-", { encoding }, Readable.from(chunks)))).events).toEqual(events);
  }
});

test("streams one big array, resumes at any offset, and tells files apart", async () => {
  const text = JSON.stringify(Array.from({ length: 40_000 }, (_, v) => ({ k: "x".repeat(20), v })));
  const input = await openFile(text);
  const all = await read(input);
  expect([all.topic, all.events.length, all.fraction]).toEqual(["events", 40_000, 1]);
  expect(all.deliveries.slice(0, -1).every((each) => each.endOffset > each.nextOffset)).toBe(true);
  const rest = await read(await openFile(text), 39_999);
  expect([rest.identity, rest.events]).toEqual([all.identity, all.events.slice(-2)]);
  const cut = await read(await openFile(text.slice(0, -1)), 40_001);
  expect(cut.identity).not.toBe(all.identity);
  expect(cut.events[0]?.fault).toContain("not closed");
});

test("a line that is cut short, damaged or too long spoils only itself", async () => {
  const parts = [
    '{"k":"é"}\n{"k":\n',
    Buffer.from('{"k":"\xfc"}\n', "latin1"),
    `{"k":"${"x".repeat(17 * 2 ** 20)}"}\n{"v":1}`,
  ];
  const { events } = await read(await openFile(Buffer.concat(parts.map((part) => Buffer.from(part)))));
  expect(events.map(({ offset, fault }) => `${offset} ${fault?.split(":")[0] ?? "ok"}`)).toEqual([
    "1 ok",
    "2 decode",
    "3 decode",
    "4 limit",
    "5 ok",
  ]);
});

test.each([
  ["k,v,t\na,1,5\nv,k,t\n2,b,6\n", {}],
  ['k;v;t\r\na;1;5\r\n\ufeff"V";"K";"T"\r\n2;b;6\r\n', {}],
  ["k,v,t\na,1,5\nv,k,other\n2,b,6\n", {}],
  ["a,1,5\nb,2,5\nv,k,t\n2,b,6\n", { csvColumns: ["k", "v", "t"] }],
])("stops at a later header whose columns have moved: %j", async (text, options) => {
  await expect(read(await openFile(text, options, "joined.csv"))).rejects.toThrow(
    /^line 3 of joined.csv is a header that changes the column "k"/,
  );
});

test("takes a row for data although a cell is spelt like another column", async () => {
  const { events } = await read(await openFile("k,v,t\na,1,5\nv,,x\nk,v,t\nt,2,k\n", {}, "words.csv"));
  expect(events.map(({ offset, fault }) => fault ?? offset)).toEqual([2, 3, 5]);
});

test("reads grouped digits once other cells show the decimal mark", async () => {
  for (const text of [
    'k,v\na,−1.5\nb,2.25\nc,"40,000"\n',
    "k;v\na;−1,5\nb;2,25\nc;40 000\n",
    "k;v\na;-1,5\nb;2,25\nc;40.000\n",
  ]) {
    expect((await read(await openFile(text))).events.map(({ values }) => values?.[1])).toEqual([
      "-1.5",
      "2.25",
      "40000",
    ]);
  }
});

test("does not read 1,789 as a thousand because another column has a point", async () => {
  const events = async (text: string) => (await read(await openFile(text))).events;
  expect((await events("k;v\n52.52;1,789\n"))[0]?.fault).toContain("CSV_DECIMAL");
  expect(outline(await events("k;v\na;1,789\nb;2.5\n"))).toEqual([
    ["a", "1789"],
    ["b", "2.5"],
  ]);
});

test("takes the format from the option, else the name, else the content", async () => {
  const formatOf = async (...args: Parameters<typeof openFile>) => (await openFile(...args)).decode.format;
  expect(await formatOf(CSV, { format: "json" }, "a.csv")).toBe("json");
  expect(await formatOf(CSV, {}, "a.ndjson")).toBe("json");
  expect(await formatOf("cpu,host=a v=1 5\n")).toBe("line-protocol");
  expect(await formatOf("1\n2\n")).toBe("json");
  expect(outline((await read(await openFile("a,1\nb,2\n", { csvColumns: ["k", "v"] }))).events)).toEqual([
    ["a", "1"],
    ["b", "2"],
  ]);
});

test("with CSV_COLUMNS, takes no row with a time for a header, and refuses a header in another order", async () => {
  const csvColumns = ["time", "k", "v"];
  const rows = async (text: string) => outline((await read(await openFile(text, { csvColumns }))).events);
  const time = "10/Mar/2026:12:00:05 +0000";
  expect(await rows(`${time},a,none\n${time},b,2\n`)).toEqual([
    ["a", "none"],
    ["b", "2"],
  ]);
  expect(await rows(`When,K,Amount\n${time},a,none\n`)).toEqual([["a", "none"]]);
  await expect(rows(`time,v,k\n${time},1,2\n`)).rejects.toThrow('has "k" at another place than the header');
});

test("says why an input cannot be read", async () => {
  await expect(open(join(folder, "none"))).rejects.toThrow(ConfigError);
  await expect(open(folder)).rejects.toThrow("folder");
  await expect(open("tcp://localhost")).rejects.toThrow("tcp://localhost:9000");
  await expect(openFile("a,1\nb,2\n", {}, "a.csv")).rejects.toThrow("CSV_COLUMNS");
  await expect(openFile("PK\x03\x04....")).rejects.toThrow("Excel");
  await expect(openFile(gzipSync(NDJSON).subarray(0, 30))).rejects.toThrow("cut short");
});

test("a stream is stamped, says when it is waiting, and loses nothing between two sources", async () => {
  const stdin = new PassThrough();
  stdin.write('{"v":1}\n{"v"');
  const input = await open("-", {}, stdin);
  const first = await read(input, 50, (delivery) => !delivery.records().next());
  expect(first.deliveries.at(-1)).toMatchObject({ topic: "stdin", nextOffset: 51, endOffset: 51 });
  expect(first.deliveries[0]?.records().timestampMs).toBeGreaterThan(0);
  stdin.end(":2}\n");
  await expect(read(input, 50)).rejects.toThrow("cannot give those lines again");
  expect((await read(input, 51)).events).toMatchObject([{ offset: 51, values: [null, 2] }]);
});

test("a stream that was taken for JSON stops once a row follows a header that came alone", async () => {
  const lines = ["k,v\n", "a,1\n"];
  const server = createServer((socket) => socket.end(lines.shift() ?? ""));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const input = await open(`tcp://127.0.0.1:${(server.address() as AddressInfo).port}`);
  await expect(read(input, 1, ({ nextOffset }) => nextOffset === 3)).rejects.toThrow("set INPUT_FORMAT to csv");
  input.close?.();
  server.close();
});

test("a socket is connected again, and one connection's last line does not run into the next", async () => {
  const lines = ['{"v":1}', '{"v":2}\n'];
  const server = createServer((socket) => socket.end(lines.shift() ?? ""));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const input = await open(`tcp://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const { events } = await read(input, 1, ({ nextOffset }) => nextOffset === 3);
  server.close();
  expect(outline(events)).toEqual([
    [null, 1],
    [null, 2],
  ]);
});
