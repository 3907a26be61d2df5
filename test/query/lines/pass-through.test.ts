import { describe, expect, test } from "vitest";
import { definitionsOf } from "../../../src/config/definitions.js";
import type { DecodeOptions } from "../../../src/formats/open.js";
import { aggregate } from "../../../src/index.js";
import { formatSql } from "../../../src/query/sql/print.js";
import { linesOf, settingsOf } from "./harness.js";

const NS = "1773144000123456789";
const LINES = { format: "line-protocol" } as const;
const AS_IT_CAME = "SELECT * INTO :MEASUREMENT GROUP BY *";

/** Each is read three times, since the short ways are taken only for what has been seen before. */
async function lineOf(sql: string, record: string | Buffer, options?: Partial<DecodeOptions>, env?: object) {
  const all = await linesOf(sql, [record, record, record], options, env);
  expect(new Set(all).size).toBe(1);
  return all[0];
}

describe("line protocol", () => {
  test.for([
    'cpu,host=a f=0.50,i=-8i,u=7u,b=true,s="a, b=c"',
    "cpu big=9223372036854775807i,e=1.5e-300,whole=3",
    'a\\ b,c\\,d=e\\=f g\\ h="\\"\\\\ é\nnext line"',
  ])("keeps %s", async (point) => {
    expect(await lineOf(AS_IT_CAME, `${point} ${NS}`, LINES)).toBe(`${point} ${NS}`);
  });

  test.for([
    [AS_IT_CAME, "cpu,b=1,a=2 v=+1.,w=T", "cpu,a=2,b=1 v=1,w=true"],
    ["SELECT * INTO m GROUP BY *, null AS h", "cpu,h=1,k=2 a=1", "m,k=2 a=1"],
    ["SELECT fields.a, fields.b INTO m", 'cpu a=1i,b=2i,a=true,b=""', 'm a=true,b=""'],
    ["SELECT * EXCEPT (a, fields.b) INTO m", "cpu,h=1 a=1,b=2,c=3i", "m c=3i"],
    [
      "SELECT fields.a, fields.a * 2 AS twice INTO x_:MEASUREMENT GROUP BY tags.h",
      "cpu,h=1,z=2 a=4i",
      "x_cpu,h=1 a=4i,twice=8",
    ],
    ["SELECT *, cast(fields.a AS float) AS a INTO m GROUP BY *, fields.b", "cpu,h=1 a=4i,b=2,c=1", "m,b=2,h=1 c=1,a=4"],
  ] as const)("%s of %s", async ([sql, point, written]) => {
    expect(await lineOf(sql, `${point} ${NS}`, LINES)).toBe(`${written} ${NS}`);
  });

  test("refuses a series that is too long, though a line of its shape has passed", async () => {
    const lines = ["x", "x", "x".repeat(64_000)].map((host) => `m,h=${host} a=1 ${NS}`);
    expect((await linesOf(AS_IT_CAME, lines, LINES))[2]).toMatch(/^limit: .*a series longer than/);
  });

  test("checks the fields of a series anew when they differ from its last ones", async () => {
    const fields = ["a=1,b=2", "a=1,b=2", "a=1,b=2,_c=3", "a=1", 'a="x,b=1"', "a=1,b=2,a=3", "h=1"];
    expect(
      await linesOf(
        AS_IT_CAME,
        fields.map((it) => `m,h=x ${it} ${NS}`),
        LINES,
      ),
    ).toEqual([
      ...Array(2).fill(`m,h=x a=1,b=2 ${NS}`),
      expect.stringMatching(/^type: the field name "_c"/),
      `m,h=x a=1 ${NS}`,
      `m,h=x a="x,b=1" ${NS}`,
      `m,h=x a=3,b=2 ${NS}`,
      expect.stringMatching(/^type: a tag and a field/),
    ]);
  });
});

describe("JSON", () => {
  const of = (members: string, sql = "SELECT * INTO m GROUP BY k") => lineOf(sql, `{"time":${NS},${members}}`);

  test.for([
    ['"k":"a b","n":1.50,"e":1E3,"z":-0,"big":9007199254740993', "m,k=a\\ b n=1.5,e=1000,z=0,big=9007199254740993"],
    ['"s":"\\"é\\n\\ud800","t":"7","empty":"","no":null,"ok":false', 'm s="\\"é\n\ufffd",t="7",empty="",ok=false'],
    ['"a b":{"c":[1,{"d":2}],"none":{}},"small":0.0000001', "m a\\ b_c_0=1,a\\ b_c_1_d=2,small=1e-7"],
    ['"b":1,"2":2,"b":3', "m 2=2,b=3"],
  ] as const)("flattens %s", async ([members, point]) => {
    expect(await of(members)).toBe(`${point} ${NS}`);
  });

  test("writes an event of a known shape as it writes one that is new", async () => {
    const numbers =
      "0 -0 -0.0 0.0 10 10.0 1.50 -1.25 0.5 0.05 0.001 0.0000001 1e3 1E-2 123456789012345 0.30000000000000004";
    const others = ["12345678901234567890", "null", "true", "NaN", '""', '"a"', '"é"', '"\\u0041\\""', '"\x7f"'];
    const events = [...numbers.split(" "), ...others].map((v) => `{"time":${NS}, "é":{"v": ${v}},"w":[${v}]}`);
    const alone = await Promise.all(events.map((event) => linesOf("SELECT * INTO m", [event])));
    expect(await linesOf("SELECT * INTO m", events)).toEqual(alone.flat());
  });

  test("types what is cast, and leaves out what EXCEPT names", async () => {
    const sql = "SELECT * EXCEPT (m.a, x_y), cast(n AS integer) AS n, upper(s) AS big INTO m GROUP BY m.k AS k";
    const members = '"n":2.7,"s":"a","k":1,"m":{"a":[1],"b":2,"k":"t"},"x":{"y":1}';
    expect(await of(members, sql)).toBe(`m,k=t s="a",m_b=2,n=2i,big="A" ${NS}`);
  });

  test("keeps the members of an object that a field is named after", async () => {
    const sql = "SELECT *, cast(load.value AS integer) AS load INTO m";
    expect(await of('"load":{"value":7,"unit":"kW"}', sql)).toBe(`m load_value=7,load_unit="kW",load=7i ${NS}`);
  });

  test.for([
    ["coalesce(t, u)", 'log="1 up",body="{\\"t\\":1}",kind="a"'],
    ["case when kind = 'a' then t else u end", 'log="1 up",body="{\\"t\\":1}",kind="a"'],
    ["json(body).t", 't=1,u=2,log="1 up",body="{\\"t\\":1}",kind="a"'],
    ["u - split_part(log, ' ', 1)", 't=1,log="1 up",body="{\\"t\\":1}",kind="a"'],
  ] as const)("leaves out no more than the time where that is %s", async ([TIME_FIELD, fields]) => {
    const event = JSON.stringify({ t: 1, u: 2, log: "1 up", body: '{"t":1}', kind: "a" });
    expect(await lineOf("SELECT * INTO m", event, {}, { TIME_FIELD })).toBe(`m ${fields} 000001000000000`);
  });

  test.for([
    [
      '"rs":[{"n":"a","v":1},{"n":"b","w":[2]}]',
      "UNNEST(rs) AS r GROUP BY r.n",
      ["m,n=a x=0,r_v=1", "m,n=b x=0,r_w_0=2"],
    ],
    ['"o":{"a":1,"b":2}', "UNNEST(o) AS p GROUP BY p.key", ["m,key=a x=0,p_value=1", "m,key=b x=0,p_value=2"]],
    ['"rs":[{"n":"a","vs":[1,2]}]', "UNNEST(rs) AS r, UNNEST(r.vs) AS v", ['m x=0,r_n="a",v=1', 'm x=0,r_n="a",v=2']],
  ] as const)("takes the elements of %s too", async ([members, rest, points]) => {
    expect(await of(`"x":0,${members}`, `SELECT * INTO m FROM ${rest}`)).toBe(
      points.map((it) => `${it} ${NS}`).join("\n"),
    );
  });

  test("gives no point where there is no field", async () => {
    expect(await of('"k":"a","gone":null')).toBe("-");
  });

  test.for([
    ['"_id":1', /^type: .*starts with "_".*EXCEPT/],
    ['"a":{"b":1},"a_b":2', /^type: two members give the field "a_b"/],
    ['"v":NaN', /^type: .*NaN is not a finite number/],
    ['"v":1e999', /^type: .*Infinity is not a finite number/],
    ['"k":{},"v":1', /^type: k is an object/],
    [`"v":"${"x".repeat(70_000)}"`, /^limit: .*65535 bytes/],
    [`"v":[${Array(2001).fill(1).join()}]`, /^limit: .*2000 fields/],
  ] as const)("refuses what InfluxDB cannot hold: %#", async ([members, says]) => {
    expect(await of(members)).toMatch(says);
  });
});

test("a cell of CSV that spells a number is a float", async () => {
  const options = {
    format: "csv",
    csvColumns: ["Time", "Host", "v", "ok", "note", "gap"],
    csvDelimiter: ";",
    csvDecimal: ",",
  } as const;
  const row = "2026-03-10T12:00:00Z;07;1,5;TRUE;n/a;";
  expect(await lineOf("SELECT * INTO m GROUP BY host", row, options)).toBe(
    'm,host=07 v=1.5,ok=true,note="n/a" 1773144000000000000',
  );
  expect(await lineOf("SELECT v INTO m", row, options)).toBe("m v=1.5 1773144000000000000");
});

test("Avro keeps its integers", async () => {
  const fields = Object.entries({ time: "long", n: ["null", "int"], x: "float" }).map(([name, type]) => ({
    name,
    type,
  }));
  const options = { format: "avro", schema: JSON.stringify({ type: "record", name: "r", fields }) } as const;
  const body = Buffer.from([2, 2, 6, 0, 0, 0x80, 0x40]);
  expect(await lineOf("SELECT *, n AS again INTO m", body, options)).toBe("m n=3i,x=4,again=3i 000001000000000");
});

test("Avro keeps the integers in a list's elements", async () => {
  const items = { type: "record", name: "e", fields: [{ name: "n", type: "long" }] };
  const fields = Object.entries({ time: "long", rs: { type: "array", items } }).map(([name, type]) => ({ name, type }));
  const options = { format: "avro", schema: JSON.stringify({ type: "record", name: "r", fields }) } as const;
  const body = Buffer.from([2, 4, 6, 8, 0]);
  expect(await lineOf("SELECT *, r.n INTO m FROM UNNEST(rs) AS r", body, options)).toBe(
    "m r_n=3i,n=3i 000001000000000\nm r_n=4i,n=4i 000001000000000",
  );
});

test("Protobuf keeps its integers", async () => {
  const fields = { time: { type: "int64", id: 1 }, n: { type: "sint32", id: 2 }, x: { type: "double", id: 3 } };
  const schema = JSON.stringify({ message: "R", types: { nested: { R: { fields } } } });
  const line = await lineOf("SELECT * INTO m", Buffer.from([8, 1, 16, 5]), { format: "protobuf", schema });
  expect(line).toBe("m n=-3i,x=0 000001000000000");
});

test.for([
  ['"2026-03-10T12:00:00.123456789Z"', NS],
  ['"2026-03-10T13:00:00.000000001+01:00"', "1773144000000000001"],
  ['"2026-03-10 12:00:00,999999999"', "1773144000999999999"],
  ['"2026-03-10T12:00:00.123Z"', "1773144000123000000"],
  ["1773144000.123456", "1773144000123456000"],
  ['"1773144000.123456789"', NS],
  ["1773144000123.5", "1773144000123500000"],
  ["1773144000123.9998", "1773144000123999800"],
  ["1773144000123456", "1773144000123456000"],
  ["1773144000", "1773144000000000000"],
  ['{"epochSecond":1773144000,"nano":123456789}', NS],
  ["[2026,3,10,12,0,0,123456789]", NS],
  ['{"epochSecond":1773144000,"nano":0.5}', "1773144000000000000"],
  ["[2026,3,10,12,0]", "1773144000000000000"],
  ['"-1.000000001"', "-000001000000001"],
  ["0", "000000000000000"],
] as const)("the time %s is kept to the nanosecond", async ([time, stamp]) => {
  expect(await lineOf("SELECT v INTO m", `{"v":1,"time":${time}}`)).toBe(`m v=1 ${stamp}`);
});

test("a line's time with zeros before it is read by its size", async () => {
  expect(await lineOf(AS_IT_CAME, "m v=1 0000001773144000123", LINES)).toBe("m v=1 1773144000123000000");
});

test("a time that strptime reads is kept to the nanosecond", async () => {
  const TIME_FIELD = "strptime(at, '%d.%m.%Y %H:%M:%S.%f')";
  const event = '{"v":1,"at":"10.03.2026 12:00:00.123456789"}';
  expect(await lineOf("SELECT * INTO m", event, {}, { TIME_FIELD })).toBe(`m v=1 ${NS}`);
});

test.for([
  "SELECT *\nINTO :MEASUREMENT_5m\nGROUP BY *;",
  'SELECT * EXCEPT (a.b, "from"), v AS w\nINTO raw.m\nWHERE v > 1\nGROUP BY k;',
  "SELECT v\nINTO m;",
])("prints %j as it was written", (sql) => {
  expect(formatSql(definitionsOf(settingsOf(sql))[0])).toBe(sql);
});

test("r.* is told how to be written", () => {
  expect(() => settingsOf("SELECT r.* INTO m FROM UNNEST(rs) AS r")).toThrow(/column 10: \* stands alone/);
});

test("the library gives an event's point beside a window's, and none is late", async () => {
  const queries = "SELECT * INTO raw GROUP BY k; SELECT count() AS n INTO counts GROUP BY time(1m)";
  const events = [120_000, 0].map((time) => ({ time, k: "a", at: new Date(time), no: undefined }));
  const run = aggregate(events, {
    timeField: "time",
    timeUnit: "ms",
    windowGrace: "0s",
    queries,
    onRejected: () => {},
  });
  const points = [];
  for await (const { measurement, fields, time } of run) points.push([measurement, fields, time.getTime()]);
  expect(points).toEqual([
    ["raw", { at: "1970-01-01T00:02:00.000Z" }, 120_000],
    ["raw", { at: "1970-01-01T00:00:00.000Z" }, 0],
    ["counts", { n: 1 }, 120_000],
  ]);
  expect(run.queries.map(({ ledger }) => [ledger.aggregated, ledger.late])).toEqual([
    [2, 0],
    [1, 1],
  ]);
});
