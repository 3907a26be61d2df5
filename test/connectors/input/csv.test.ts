// CSV as people save it, read from a file by a real query.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { systemClock as clock } from "../../../src/base/clock.js";
import { readSettings } from "../../../src/config/load.js";
import { openDecoder } from "../../../src/formats/open.js";
import { openInput } from "../../../src/connectors/input/open.js";
import { silentLog as log } from "../../../src/base/log.js";
import { compileQuery } from "../../../src/query/query.js";
import { decodeAll, decodeBatch, outline } from "../../formats/decoding.js";
import { emptyFolder, type Env, weir } from "../../support/weir.js";
import { decodeOptionsOf } from "../../../src/query/plan/definition.js";
import { definitionsOf } from "../../../src/config/definitions.js";

const fault = (text: string): unknown => expect.stringContaining(text);
const DOUBTFUL = fault("CSV_DECIMAL");

function fileOf(content: string | Buffer) {
  const file = join(emptyFolder(), "a.csv");
  writeFileSync(file, content);
  return file;
}

/** The tag `k` and the number `v` of each row. */
async function rows(content: string | Buffer, env: Env = {}) {
  const job = { TIME_FIELD: "timestamp()", GROUP_BY: "k", AGGREGATES: "sum(v)", ...env };
  const { settings } = readSettings({ env: job }, { definition: true });
  const { paths, needsNumber } = compileQuery(definitionsOf(settings)[0]);
  const input = await openInput(fileOf(content), decodeOptionsOf(settings), { clock, log, stdin: process.stdin });
  const decoder = await openDecoder(input.decode, paths, { clock, needsNumber, problem: () => undefined });
  const source = input.source(() => undefined);
  const deliveries = await source.poll([{ topic: "a.csv", partition: 0, offset: 1 }], new AbortController().signal);
  await source.close();
  const events = deliveries.flatMap(({ records }) => decodeBatch(decoder, records));
  return events.map((event) => event.fault ?? (event.values as string[]).join(" = "));
}

test.each<[string, string, unknown[], Env?]>([
  ["tags that look like numbers", "k;v\n1,10;1,5\n1.234;2\n40 000;3\n", ["1,10 = 1.5", "1.234 = 2", "40 000 = 3"]],
  ["a point beside 1,789", "k\tv\n52.52\t1,789\n", [DOUBTFUL]],
  ["a point beside 1,789, between commas", 'k,v\n52.52,"1,789"\n', [DOUBTFUL]],
  ["a comma beside 1.789", "k\tv\n1,5\t1.789\n", [DOUBTFUL]],
  ["a point beside 1.789, between semicolons", "k;v\n52.52;1.789\n", [DOUBTFUL]],
  ["an IP address beside 1.789", "k\tv\n192.168.100.200\t1.789\n", ["192.168.100.200 = 1.789"]],
  ["a column's own comma", "k\tv\n52.52\t1,789\n48.1\t2,5\n", ["52.52 = 1.789", "48.1 = 2.5"]],
  ["a column's own groups", 'k,v\na,"1,789"\nb,"1,234,567"\n', ["a = 1789", "b = 1234567"]],
  ["both marks in a column", "k\tv\na\t1,5\nb\t2.5\nc\t1.234\n", ["a = 1.5", "b = 2.5", DOUBTFUL]],
  ["a given mark", "k\tv\na\t1,789\nb\t1.789\n", ["a = 1.789", "b = 1789"], { CSV_DECIMAL: "," }],
  ["R's row names", '"k" "v"\n"3" "a" 1\n"7" "b" 2\n', ["a = 1", "b = 2"], { CSV_DELIMITER: "space" }],
  ["R's row names, joined", "k,v\n1,a,1\n2,b,2\nk,v\n1,c,3\n", ["a = 1", "b = 2", "c = 3"]],
  ["a delimiter that ends each row", "k,v\n1,5,\n2,6,\n", ["1 = 5", "2 = 6"]],
  ["a wide title of words", "Pond,north,logger,test\nk,v\na,1\nb,2\n", ["a = 1", "b = 2"]],
  ["a title with a number, as wide as the table", "Logger,5120\nk,v\na,1\n", ["a = 1"]],
  ["lined-up columns", "  k    v  \n  a    1\n  bb  20 \n", ["a = 1", "bb = 20"], { CSV_DELIMITER: "space" }],
  ["text formulas", 'k,v\n="007",1\n"=""008""",="2"\n', ["007 = 1", "008 = 2"]],
  ["two of InfluxDB's tables", "#default,x,a,\n,r,k,v\n,,,1\n\n#default,y,a,\n,r,k,v\n,,b,2\n", ["a = 1", "b = 2"]],
  ["a later header that changes other columns", "k,v,x,y\na,1,5,6\nk,v,y,z\nb,2,7,8\n", ["a = 1", "b = 2"]],
  ["the repeat of a renamed header", "A,B\na,1\nA,B\nb,2\n", ["a = 1", "b = 2"], { CSV_COLUMNS: "k,v" }],
  ["words alone, one like a column", "k,v\na,b\nk,c\n", ["a = b", "k = c"]],
  ["a comment that is a column's name", "k,v\na,1\n# v\nb,2\n", ["a = 1", fault("has 1 cell"), "b = 2"]],
  ["digits around a mark", "k,PM1.0,PM2.5\na,1,2\n", ["a =  = 2"], { AGGREGATES: "sum(PM10), sum(pm2_5)" }],
])("reads %s", async (_, text, expected, env) => {
  expect(await rows(text, env)).toEqual(expected);
});

test.each([
  ["renames a column", "k,v\na,1\nk,w\nb,2\n"],
  ["has one name left, at another place", "k,x,v\na,5,1\nkey,v,y\nb,2,6\n"],
  ["brings a column that was missing", "k,x\na,1\nk,x,v\nb,2,3\n"],
  ["has another default", "#default,a,\n,k,v\n#default,b,\n,k,v\n,,2\n,,3\n"],
])("stops at a later header that %s", async (_, text) => {
  await expect(rows(text)).rejects.toThrow(/^line 3 of a.csv is a header that changes the column "[kv]"/);
});

const names = (count: number) => Array.from({ length: count }, (_, at) => `column_with_a_long_name_${at}`);
const wide = (header: string[], delimiter = ",") =>
  `${["k", ...header, "v"].join(delimiter)}\n${["a", ...header.map(() => 0), 1].join(delimiter)}\n`;

test.each([
  ["alone", wide(names(10_000))],
  ["below a title", `Pond logger\n${wide(names(10_000), ";")}`],
  ["below titles with data", `Logger,5120\nExported:,2026-03-10\n${wide(names(10_000))}`],
  ["with line ends in its names", wide(names(10_000).map((name) => `"${name}\n(m)"`))],
  ["that begins with a brace", `{id}${wide(names(10_000))}`],
])("names the limit for a header over 256 KiB %s, in a file and in a stream", async (_, text) => {
  const limit = /does not end within its first 256 KiB.*keep only the columns/;
  await expect(rows(text)).rejects.toThrow(limit);
  const stdin = Readable.from(text.match(/.{1,50000}/gs)!);
  await expect(openInput("-", { format: "csv" }, { clock, log, stdin })).rejects.toThrow(limit);
});

test.each<[string, string, Env?]>([
  ["a header just within 256 KiB", wide(names(9000))],
  ["a first row beyond it", `k,v,note\na,1,"${"so, on; ".repeat(40_000)}"\n`],
  ["such a row with no header", `a,1,${"x".repeat(300_000)}\n`, { CSV_COLUMNS: "k,v,note" }],
])("reads %s", async (_, text, env) => {
  expect(await rows(text, env)).toEqual(["a = 1"]);
});

test("rejects the rest of a Kafka record whose header has another order", async () => {
  const events = await decodeAll({ format: "csv", csvColumns: ["a", "b"] }, [["a"]], ["b,a\n1,2", "a,b\n3,4"]);
  expect(outline(events)).toEqual(["b,a", "1,2", ["3"]]);
  expect(events[1]?.fault).toContain("CSV_COLUMNS");
});

test("a job compares a cell with quoted text as it stands, and with a number by its value", async () => {
  const file = fileOf("ts;fw;n;v\n1773144001,5;1,10;1,50;1,5\n1773144002;1,1;1,5;2\n1773144003;1,10;2;4\n");
  const job = { TIME_FIELD: "ts", WHERE: "fw = '1,10' and n = 1.5", GROUP_BY: "fw", AGGREGATES: "sum(v) as v" };
  const { stdout } = await weir(["preview", file, "--output", "line"], job);
  expect(stdout).toBe("events,fw=1\\,10 v=1.5 1773144000000\n");
}, 60_000);

test("a file is in the encoding that is set, and is refused otherwise", async () => {
  const moscow = "\xcc\xee\xf1\xea\xe2\xe0";
  const file = (text: string) => Buffer.from(text, "latin1");
  expect(await rows(file(`k,v\n${moscow},1\n`), { INPUT_ENCODING: "CP1251" })).toEqual(["Москва = 1"]);
  expect(await rows("\ufeffk,v\nМосква,1\n", { INPUT_ENCODING: "CP1251" })).toEqual(["Москва = 1"]);
  expect(await rows(file(`k,v\n${moscow},1\nb,2\n`))).toEqual([fault("INPUT_ENCODING"), "b = 2"]);
  await expect(rows(file(`k,v,${moscow}\na,1,2\n`))).rejects.toThrow("INPUT_ENCODING");
  await expect(rows(Buffer.from("k,v\na,1\n", "utf16le"))).rejects.toThrow("INPUT_ENCODING");
  await expect(rows(file("k,v\n\x82,1\n"), { INPUT_ENCODING: "shift_jis" })).rejects.toThrow("INPUT_ENCODING");
  await expect(rows("k,v\n", { INPUT_ENCODING: "klingon" })).rejects.toThrow("INPUT_ENCODING");
});
