import { execFileSync } from "node:child_process";
import { describe, expect, it } from "vitest";
import { parseArguments } from "../../../src/app/cli/arguments.js";
import { COMMANDS } from "../../../src/app/cli/commands.js";
import { help } from "../../../src/app/cli/help.js";
import { FLAGS } from "../../../src/config/flags.js";
import { readSettings } from "../../../src/config/load.js";
import { emptyFolder, weir } from "../../support/weir.js";

const NAMES = Object.keys(COMMANDS);

/** What a shell passes to `weir` for this line. */
function wordsOf(line: string): string[] {
  const script = `exec 3>&1; weir() { printf '%s\\n' "$@" >&3; }; ${line}`;
  return execFileSync("sh", ["-c", script], { cwd: emptyFolder(), encoding: "utf8" }).trimEnd().split("\n");
}

describe.concurrent("weir --help", () => {
  it("lists every command in 45 lines, and says where the settings are", async () => {
    const { stdout, code } = await weir(["--help"]);
    expect(stdout.split("\n").length).toBeLessThanOrEqual(45);
    for (const name of NAMES) expect(stdout).toContain(`\n  ${name}  `);
    expect([code, stdout]).toEqual([0, expect.stringContaining("weir help settings")]);
  });

  it("has every setting one command away", async () => {
    const { stdout, code } = await weir(["help", "settings"]);
    expect([code, FLAGS.filter(({ flag }) => !stdout.includes(`--${flag} `))]).toEqual([0, []]);
  });

  it("shows the commands that were asked for, and points to them after a mistake", async () => {
    const [one, family, mistake] = await Promise.all([
      weir(["dlq", "list", "--help"]),
      weir(["help", "dlq"]),
      weir(["audit", "--form", "2h"]),
    ]);
    expect(one.stdout.match(/^Usage: weir \w+ \w+/gm)).toEqual(["Usage: weir dlq list"]);
    expect(family.stdout.match(/(?<=^Usage: weir dlq )\w+/gm)).toEqual(["list", "export", "replay"]);
    expect([mistake.code, mistake.stderr]).toEqual([2, expect.stringContaining("weir audit --help")]);
  });
});

it.for(NAMES)("the help of %s has its options, and examples that parse", (name) => {
  const text = help(name);
  for (const option of Object.keys(COMMANDS[name]!.options)) expect(text).toContain(`  --${option} `);
  expect(text.split("\n").filter((line) => line.length > 100)).toEqual([]);
  const examples = text.match(/(?<=^ {2})weir .*/gm) ?? [];
  expect(examples).not.toEqual([]);
  for (const words of examples.map(wordsOf)) {
    expect(words.splice(0, name.split(" ").length).join(" ")).toBe(name);
    const { flags } = parseArguments(name, COMMANDS[name]!, words);
    expect(readSettings({ flags }, {}).warnings).toEqual([]);
  }
});
