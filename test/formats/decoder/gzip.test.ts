import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { decodeAll, outline } from "../decoding.js";

test.each([
  [{ format: "json" }, ["v"], '{"v":"é"}\nbroken\n{"v":"b"}'],
  [{ format: "csv", csvColumns: ["k", "v"] }, ["v"], "a,é\nbroken\na,b"],
  [{ format: "line-protocol" }, ["fields", "v"], 'm v="é"\nbroken\nm v="b"'],
] as const)("a value in gzip gives the events of %j, and a bad one unpacked", async (options, path, text) => {
  const values = [gzipSync(text), text, gzipSync(Buffer.from(`\ufeff${text}`, "utf16le"))];
  expect(outline(await decodeAll(options, [path], values))).toEqual(values.flatMap(() => [["é"], "broken", ["b"]]));
  const latin = await decodeAll(
    { ...options, encoding: "windows-1252" },
    [path],
    [gzipSync(Buffer.from(text, "latin1"))],
  );
  expect(outline(latin)).toEqual([["é"], "broken", ["b"]]);
});

const whole = gzipSync('{"v":1}\n{"v":2}');

test.each([
  ["is cut short", whole.subarray(0, -4), /^decode: .*corrupt/],
  ["has a wrong checksum", Buffer.from(whole).fill(0, whole.length - 8, whole.length - 4), /^decode: .*corrupt/],
  ["holds gzip", gzipSync(whole), /^decode: .*compress it once/],
  ["holds too much", gzipSync(Buffer.alloc(2 ** 24 + 1, " ")), /^limit: .*16 MiB/],
])("gzip that %s is one dead letter with the bytes as they came", async (_, bytes, fault) => {
  expect(await decodeAll({ format: "json" }, [["v"]], [bytes])).toEqual([
    { offset: 0, index: 0, bytes, fault: expect.stringMatching(fault) },
  ]);
});
