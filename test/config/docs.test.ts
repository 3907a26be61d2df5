import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseEnvFile } from "../../src/config/env-file.js";
import { readSettings } from "../../src/config/load.js";
import { Misfit } from "../../src/config/kinds/kinds.js";
import { SCHEMA } from "../../src/config/schema.js";
import { EVERYTHING } from "./read.js";
import { FLAGS } from "../../src/config/flags.js";
import { settingsHelp } from "../../src/config/help.js";

test("the reference page, the list of functions and .env.example are not stale", () => {
  const check = ["--import", "tsx", "scripts/generate-docs.ts", "--check"];
  expect(spawnSync(process.execPath, check, { encoding: "utf8" })).toMatchObject({ status: 0, stderr: "" });
});

test(".env.example is a whole job as it stands, and has a line for every name", () => {
  expect(readSettings({ file: ".env.example" }, EVERYTHING).warnings).toEqual([]);
  const { values } = parseEnvFile(readFileSync(".env.example", "utf8").replace(/^#(?=[A-Z])/gm, ""));
  expect([...values.keys()]).toEqual(FLAGS.map((flag) => flag.name));
});

test("every default and example is a value of its setting", () => {
  const misfits = [...SCHEMA].filter(([, it]) =>
    [it.default, it.example].some((text) => text && it.kind.parse(text) instanceof Misfit),
  );
  expect(misfits).toEqual([]);
});

test("the help has every flag, and two of them may stand alone", () => {
  expect(settingsHelp().match(/(?<=^ {2}--|, --)[a-z-]+/gm)).toEqual(FLAGS.map(({ flag }) => flag));
  expect(FLAGS.filter((it) => it.boolean).map(({ flag }) => flag)).toEqual(["kafka-ssl", "checkpoint-enabled"]);
});
