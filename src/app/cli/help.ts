import { readFileSync } from "node:fs";
import type { CommandSpec, Option } from "./commands/command.js";
import { COMMANDS } from "./commands.js";
import { wrap } from "../../config/help.js";

export function version(): string {
  return (JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8")) as { version: string })
    .version;
}

const SETTINGS = "Settings come from flags, the environment or .env. weir help settings lists them all.";
const CONFIG: Option = { value: "FILE", doc: "Read the settings from this file, in place of .env." };

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  const indent = " ".repeat(width + 4);
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${wrap(right, indent).trimStart()}`).join("\n");
}

function commandHelp([name, { operand, summary, options, examples }]: [string, CommandSpec]): string {
  const rows = Object.entries({ ...options, config: CONFIG }).map(
    ([option, { value, doc }]) => [`--${option}${value ? ` ${value}` : ""}`, doc] as const,
  );
  return [
    `Usage: weir ${name}${operand ? ` ${operand}` : ""} [options] [settings]`,
    wrap(summary, ""),
    `Options:\n${columns(rows)}`,
    [examples.length > 1 ? "Examples:" : "Example:", ...examples].join("\n  "),
  ].join("\n\n");
}

function overview(): string {
  return [
    "Weir aggregates events from Kafka in event-time windows and writes exact results to InfluxDB.",
    "Usage: weir COMMAND [options] [settings]",
    `Commands:\n${columns(Object.entries(COMMANDS).map(([name, { headline }]) => [name, headline]))}`,
    `More:\n${columns([
      ["weir COMMAND --help", "A command's options, with an example"],
      ["weir help settings", "Every setting. Each is a flag and a variable, and may stand in .env"],
      ["weir --version", "The release"],
    ])}`,
    "Exit codes: 0 done, 1 failed or a check found a fault, 2 bad usage or settings.\n",
  ].join("\n\n");
}

/** The help of the commands whose name begins with `words`; without any, the list of all commands. */
export function help(words = ""): string {
  if (words === "") return overview();
  const commands = Object.entries(COMMANDS).filter(([name]) => `${name} `.startsWith(`${words} `));
  return `${[...commands.map(commandHelp), SETTINGS].join("\n\n")}\n`;
}

/** Where to look after a mistake in the use of those commands. */
export function helpHint(words: string): string {
  if (words === "") return "weir --help lists the commands.";
  return `weir ${words} --help has its options and an example, and weir help settings the settings.`;
}
