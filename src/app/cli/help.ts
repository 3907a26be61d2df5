import { readFileSync } from "node:fs";
import type { CommandSpec } from "./commands/command.js";
import { COMMANDS } from "./commands.js";
import { settingsHelp } from "../../config/help.js";

export function version(): string {
  return (JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8")) as { version: string })
    .version;
}

function commandHelp([name, { operand, summary, options }]: [string, CommandSpec]): string {
  const lines = Object.entries(options).map(
    ([option, { value, doc }]) => `      ${`--${option}${value ? ` ${value}` : ""}`.padEnd(30)} ${doc}`,
  );
  return [`  weir ${name}${operand ? ` ${operand}` : ""}`, `      ${summary}`, ...lines].join("\n");
}

/** The help of the commands whose name begins with `words`; without any, of all commands and all settings. */
export function help(words = ""): string {
  const commands = Object.entries(COMMANDS).filter(([name]) => `${name} `.startsWith(words && `${words} `));
  const list = commands.map(commandHelp).join("\n\n");
  if (words !== "") return `${list}\n\nEvery setting is a flag too: weir --help lists them.\n`;
  return [
    "Weir aggregates events from Kafka in event-time windows and writes exact results to InfluxDB.",
    `Commands:\n${list}`,
    "  weir --help, weir --version",
    "Exit codes: 0 done, 1 failed or a check found a fault, 2 bad usage or settings.",
    settingsHelp(),
  ].join("\n\n");
}
