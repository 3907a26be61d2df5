import { spawnSync } from "node:child_process";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formatEnvEntry, parseEnvFile } from "../../src/config/env-file.js";
import { readSettings } from "../../src/config/load.js";
import { faultsOf, fileOf, read } from "./read.js";

const TEXT = "MEASUREMENT=café€\r\n# a note\r\n\r\nexport WINDOW_SIZE = 10s\r\n";

test.for([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${TEXT}`)],
  ["UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16()],
] as const)("reads %s", ([, bytes]) => {
  const { settings } = readSettings({ file: fileOf(bytes) }, {});
  expect(settings).toMatchObject({ measurement: "café€", windowSizeMs: 10_000 });
});

test.for([
  ["utf-16le", Buffer.from(TEXT, "utf16le")],
  ["windows-1252", Buffer.from(TEXT.replace("€", "\x80"), "latin1")],
] as const)("reads %s with no mark only where INPUT_ENCODING says so", ([INPUT_ENCODING, bytes]) => {
  expect(faultsOf(() => readSettings({ file: fileOf(bytes) }, {}))).toEqual([
    expect.stringContaining("INPUT_ENCODING"),
  ]);
  // The events' encoding must not garble settings that are in UTF-8.
  for (const file of [fileOf(bytes), fileOf(TEXT)]) {
    expect(readSettings({ file, env: { INPUT_ENCODING } }, {}).settings.measurement).toBe("café€");
  }
});

test.for([
  ["a b # note", "a b"],
  [" # note", ""],
  ["#pa#ss", "#pa#ss"],
  ["it's # note", "it's"],
  ["room = 'no #1' # the best", "room = 'no #1'"],
  ["'a' = k or k = 'b'", "'a' = k or k = 'b'"],
  [`"k = '#1'" # say "hi"`, "k = '#1'"],
  [`'a # "b"' # it's a note`, 'a # "b"'],
  [String.raw`'k = '\''a'\'''`, "k = 'a'"],
  [String.raw`"{\"A\": \"$B\"}"`, '{"A": "$B"}'],
  ['"{"A": "1"}"', '{"A": "1"}'],
  [String.raw`"C:\new\ca.pem"`, String.raw`C:\new\ca.pem`],
  ['"count(),\n  sum(x) filter (where a=1)"', "count(),\n  sum(x) filter (where a=1)"],
  ["'a,\nb'", "a,\nb"],
] as const)("reads the value %s", ([written, meant]) => {
  const { values, faults } = parseEnvFile(`A=${written}\nNEXT_ONE=1`);
  expect([Object.fromEntries(values), faults]).toEqual([{ A: meant, NEXT_ONE: "1" }, []]);
});

test("a value that is written reads the same, in a shell too", () => {
  const values = fc.sample(fc.string({ unit: fc.constantFrom(..."a é'\"\\$`#=;~*!\t") }), 2000);
  const text = values.map((value, at) => formatEnvEntry(`V_${at}`, value)).join("\n");
  expect([...parseEnvFile(text).values.values()]).toEqual(values);
  const input = `${text}\nprintf '%s\\n' ${values.map((_, at) => `"$V_${at}"`).join(" ")}`;
  expect(spawnSync("sh", { input, encoding: "utf8" }).stdout.split("\n").slice(0, -1)).toEqual(values);
});

test("names a broken line without quoting it, and an open quote swallows no other setting", () => {
  const file = fileOf('INFLUX_TOKEN: hunter2\nWHERE="a = 1\nTAGS="a=b"\nBATCH_SIZE=x\nPASSED_THROUGH');
  const faults = faultsOf(() => readSettings({ file }, {}));
  expect(faults).toEqual([
    expect.stringContaining("line 1 is not NAME=value"),
    expect.stringContaining("line 2 opens a quote for WHERE"),
    expect.stringContaining("BATCH_SIZE"),
  ]);
  expect(faults.join()).not.toContain("hunter2");
});

function newPair() {
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout -";
  const output = spawnSync("openssl", request.split(" "), { encoding: "utf8" }).stdout ?? "";
  const [key = "", cert = ""] = output.split(/(?=-----BEGIN CERTIFICATE)/);
  return { key, cert };
}

describe("certificates and keys", () => {
  const [{ key, cert }, other] = [newPair(), newPair()];
  test.beforeEach((context) => context.skip(cert === "", "openssl is not installed"));

  test("are taken as a path or as text, however its line ends have fared, and turn TLS on", () => {
    for (const given of [fileOf(key + cert), cert, cert.replaceAll("\n", "\\n"), cert.replaceAll("\n", " ")]) {
      const { settings } = read({ KAFKA_SSL_CERT: given, KAFKA_SSL_KEY_FILE: fileOf(key) });
      expect(settings).toMatchObject({ kafkaSsl: true, kafkaSslCert: cert, kafkaSslKey: key });
    }
  });

  test("span lines in a file, with quotes or without", () => {
    const file = fileOf(`KAFKA_SSL_CA=${cert}${other.cert}KAFKA_SSL_KEY="${key}"\nBATCH_SIZE=7`);
    const { settings } = readSettings({ file }, {});
    expect(settings).toMatchObject({ kafkaSslCa: cert + other.cert, kafkaSslKey: key, batchSize: 7 });
  });

  test("are checked before any connection", () => {
    const cases = [
      [{ KAFKA_SSL_CERT: cert }, "KAFKA_SSL_KEY: is not set"],
      [{ KAFKA_SSL_CERT: cert, KAFKA_SSL_KEY: other.key }, "matching pair"],
      [{ KAFKA_SSL_CERT: cert, KAFKA_SSL_KEY: key.replaceAll("PRIVATE", "ENCRYPTED PRIVATE") }, "is encrypted"],
      [{ KAFKA_SSL_CERT: cert, KAFKA_SSL_KEY: key.replace(/\n.*/, "") }, "damaged private key"],
      [{ KAFKA_SSL_CA: cert.replace(/\n.*/, "") }, "damaged certificate"],
      [{ KAFKA_SSL_CA: fileOf(Buffer.from([0xfe, 0xed, 0xfe, 0xed])) }, "convert a JKS"],
      [{ KAFKA_SSL_CA: "no/such.pem" }, "names no file"],
      [{ KAFKA_SSL_CA: cert, KAFKA_SSL: "false" }, "turns TLS off"],
      [{ INFLUX_SSL_CA: cert }, "does not use TLS"],
    ] as const;
    for (const [env, fault] of cases) expect(faultsOf(() => read(env))).toEqual([expect.stringContaining(fault)]);
  });
});
