import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { expectedPoints } from "../../operations/init/expected.js";
import { flights } from "../../support/flights.js";
import { parseLines } from "../../support/line-protocol.js";
import { assertSamePoints } from "../../support/points.js";
import { onTerminal } from "../../support/terminal.js";
import { emptyFolder, weir } from "../../support/weir.js";

/** `weir init` sends nothing to InfluxDB. */
const INFLUX_URL = "http://influx.invalid";

function folderWithTable() {
  const cwd = emptyFolder();
  const rows = ["03/04/2026 12:00;a;1,5", "03/04/2026 12:01;a;2,5", "03/04/2026 12:02;b;4"];
  writeFileSync(join(cwd, "a.csv"), ["time;host;load", ...rows, ""].join("\n"));
  return cwd;
}

const TABLE = ["init", "a.csv", "--time-format", "%d/%m/%Y %H:%M", "--time-zone", "UTC"];
const read = (cwd: string, name: string) => readFileSync(join(cwd, name), "utf8");

describe.concurrent("weir init", () => {
  test("needs no flag for the file of flights, and ends with a short preview", async () => {
    const { code, stdout, logs, cwd } = await weir(["init", flights.file]);
    expect([code, logs.at(-1)!.msg]).toEqual([0, expect.stringMatching(/^17,005 events: 17,005 aggregated/)]);
    expect(stdout).toMatch(/\ntime +origin +events .*\n(?:2001-03-01T.*\n){10}$/);
    const readings = flights.events().map((line) => {
      const { time, origin, destination, distance, delay } = JSON.parse(line);
      const members = { tags: { origin }, amounts: { distance }, levels: { delay }, ids: { destination } };
      return { measurement: "events_1h", timeMs: Date.parse(time), ...members };
    });
    const previewed = await weir(["preview", flights.file, "--output", "line"], {}, { cwd });
    assertSamePoints(parseLines(previewed.stdout), expectedPoints(readings, 3_600_000));
  });

  test("overwrites neither a file nor a link, and leaves nothing behind when it refuses", async () => {
    const [withEnv, withLink, unsure] = [folderWithTable(), folderWithTable(), folderWithTable()];
    writeFileSync(join(withEnv, ".env"), "not even settings");
    symlinkSync("elsewhere.sql", join(withLink, "queries.sql"));
    const outcomes = await Promise.all([
      weir(TABLE, {}, { cwd: withEnv }),
      weir(TABLE, {}, { cwd: withLink }),
      weir(["init", "a.csv"], {}, { cwd: unsure }),
      weir(["init", "-"]),
    ]);
    expect(outcomes.map(({ code, stderr, cwd }) => [code, stderr, readdirSync(cwd)])).toEqual([
      [2, expect.stringContaining("has .env, and weir init overwrites nothing"), [".env", "a.csv"]],
      [2, expect.stringContaining("has queries.sql"), ["a.csv", "queries.sql"]],
      [2, expect.stringContaining("--time-format '%d/%m/%Y %H:%M'"), ["a.csv"]],
      [2, expect.stringContaining("Save a part of it to a file"), []],
    ]);
    expect(read(withEnv, ".env")).toBe("not even settings");
  });

  test("prints no secret, and writes only a flag's, to a file that others cannot read", async () => {
    const cwd = folderWithTable();
    writeFileSync(join(cwd, "admin"), "hunter-in-file");
    const flags = ["--influx-url", INFLUX_URL, "--influx-database", "d", "--influx-token", "hunter-in-flag"];
    const env = { ENRICH_HEADERS: "Authorization: hunter-in-env" };
    const { code, stdout, stderr } = await weir([...TABLE, ...flags, "--admin-token-file", "admin"], env, { cwd });
    expect([code, stdout + stderr + read(cwd, "queries.sql")]).toEqual([0, expect.not.stringContaining("hunter")]);
    expect(read(cwd, ".env").match(/^.*(?:hunter|ADMIN).*$/gm)).toEqual([
      "INFLUX_TOKEN=hunter-in-flag",
      "ADMIN_TOKEN_FILE=admin",
    ]);
    expect(statSync(join(cwd, ".env")).mode & 0o777).toBe(0o600);
    expect(stdout).toContain("keep in the environment: ENRICH_HEADERS");
  });
});

describe.concurrent.skipIf(onTerminal.isMissing)("weir init on a terminal", () => {
  test("asks about what is unclear, asks again after a bad answer, and does not show a secret", async () => {
    const terminal = onTerminal(["init", "a.csv"], {}, folderWithTable());
    await terminal.answer("TIME_FIELD [time]: ", "tmie");
    await terminal.answer(/no event in the sample[^]*TIME_FIELD \[time\]: /, "");
    await terminal.answer(/2 +%m\/%d\/%Y %H:%M +from 2026-03-04[^]*TIME_FORMAT: /, "2");
    await terminal.answer("TIME_ZONE: ", "Berlin");
    await terminal.answer(/is not a time zone[^]*TIME_ZONE: /, "Europe/Berlin");
    await terminal.answer("GROUP_BY [host]: ", "hots");
    await terminal.answer(/sample has hots[^]*GROUP_BY \[host\]: /, "none");
    await terminal.answer("WINDOW_SIZE [1m]: ", "1h");
    await terminal.answer("INFLUX_URL: ", INFLUX_URL);
    await terminal.answer("INFLUX_BUCKET: ", "");
    await terminal.answer("INFLUX_DATABASE: ", "meters");
    await terminal.answer("INFLUX_USERNAME: ", "weir");
    await terminal.answer("INFLUX_PASSWORD (not shown): ", "hunter's $2");
    const { code, stdout, cwd } = await terminal.exit;
    expect([code, stdout]).toEqual([0, expect.stringMatching(/2026-03-04T11:00:00Z +3 +2 +2.66\d* +1.5 +4/)]);
    expect(stdout).not.toContain("hunter");
    expect(read(cwd, ".env")).toContain(String.raw`INFLUX_PASSWORD='hunter'\''s $2'`);
  });

  test.for(["\x03", "\x04"])("writes nothing after the key %j", async (key) => {
    const terminal = onTerminal(TABLE, {}, folderWithTable());
    await terminal.answer("TIME_FIELD [time]: ", key, "");
    const { code, stdout, cwd } = await terminal.exit;
    expect([code, stdout, readdirSync(cwd)]).toEqual([2, expect.stringContaining("Nothing was written"), ["a.csv"]]);
  });

  test("asks nothing with --yes", async () => {
    const { code, cwd } = await onTerminal([...TABLE, "--yes"], {}, folderWithTable()).exit;
    expect([code, readdirSync(cwd)]).toEqual([0, [".env", "a.csv", "queries.sql"]]);
  });
});
