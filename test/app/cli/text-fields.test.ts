import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, weir } from "../../support/weir.js";

const CSV = 'ts,code,note,up\n2026-03-10T12:00:05Z,007,"=1+1\n""a""",TRUE\n';
const AGGREGATES =
  "last(cast(code as text)) as code, last(cast(note as text)) as note, last(cast(up as boolean)) as up";

test.each([
  ["line", 'events code="007",note="=1+1\n\\"a\\"",up=true 1773144000000\n'],
  ["json", '{"time":"2026-03-10T12:00:00Z","code":"007","note":"=1+1\\n\\"a\\"","up":true}\n'],
  ["csv", 'time,code,note,up\n2026-03-10T12:00:00Z,007,"\'=1+1\n""a""",true\n'],
  ["table", '2026-03-10T12:00:00Z   007  =1+1\\n"a"  true\n'],
])("preview shows text and booleans as %s", async (output, expected) => {
  const path = join(emptyFolder(), "events.csv");
  writeFileSync(path, CSV);
  const { stdout, stderr } = await weir(["preview", path, "--output", output], { TIME_FIELD: "ts", AGGREGATES });
  expect(stdout, stderr).toContain(expected);
});

test.each(["* INTO m", "last(*) INTO m GROUP BY time(1m)"])(
  "the table of %s has an integer's last digit",
  async (query) => {
    const path = join(emptyFolder(), "events.lp");
    writeFileSync(path, "net bytes=9007199254740993i 1773144000000000000\n");
    const { stdout, stderr } = await weir(["preview", path], { TIME_FIELD: "time", QUERIES: `SELECT ${query}` });
    expect(stdout, stderr).toContain("9007199254740993");
  },
);

test("a query with no window that names its fields has a CSV, and no event that could be late", async () => {
  const path = join(emptyFolder(), "events.ndjson");
  writeFileSync(path, '{"ts":"2026-03-10T12:00:05Z","k":"x","b":2}\n{"ts":"2026-03-10T11:00:00Z","a":1}\n');
  const QUERIES = "SELECT a, b INTO m GROUP BY k";
  const { stdout, stderr } = await weir(["preview", path, "--output", "csv"], { TIME_FIELD: "ts", QUERIES });
  expect(stdout, stderr).toBe("time,k,a,b\n2026-03-10T12:00:05Z,x,,2\n2026-03-10T11:00:00Z,,1,\n");
  expect(stderr).not.toContain("could be late");
});
