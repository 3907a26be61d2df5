import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, weir } from "../../support/weir.js";

const LINES = ["cpu,host=a load=1,up=true", "cpu,host=a users=3i", "cpu,host=b load=2,up=true"];

test("preview names just the queries whose points would replace each other's values", async () => {
  const path = join(emptyFolder(), "metrics.lp");
  writeFileSync(path, LINES.map((line) => `${line} 1773144000000000000\n`).join(""));
  const QUERIES = "SELECT * INTO untagged; SELECT * INTO tagged GROUP BY *; SELECT fields.up INTO same";
  const { code, stderr } = await weir(["preview", path], { TIME_FIELD: "time", QUERIES });
  expect(code, stderr).toBe(0);
  expect(stderr.replaceAll("\\", "").match(/The query .* two values/g)).toEqual([
    'The query untagged gives "load" two values',
  ]);
});
