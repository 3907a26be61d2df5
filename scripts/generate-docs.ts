/**
 * Writes `.env.example` and `docs/settings.md` from the schema, and the list of functions in `docs/expressions.md`. With
 * `--check` it only tells whether they are stale.
 */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { describe, wrap } from "../src/config/help.js";
import { SECTIONS } from "../src/config/schema.js";
import type { SettingSection, Setting } from "../src/config/schema/setting.js";
import { FUNCTIONS } from "../src/query/functions/table.js";

const sections = Object.entries<SettingSection>(SECTIONS);

/** Left uncommented beside the required ones, so that a copy of the file is a whole job. */
const STARTER = ["INFLUX_DATABASE", "GROUP_BY", "AGGREGATES", "WINDOW_SIZE"];

function envEntry([name, setting]: [string, Setting]): string {
  const value = setting.default ?? setting.example ?? "";
  const assignment = `${name}=${/^[\w.,:/=-]*$/.test(value) ? value : `"${value}"`}`;
  const choices = /^[a-z.].*\|/.test(setting.kind.placeholder) ? ` One of ${setting.kind.placeholder}.` : "";
  return [
    wrap(describe({ ...setting, default: undefined }) + choices, "# "),
    setting.required || STARTER.includes(name) ? assignment : `#${assignment}`,
    ...(setting.secret || setting.hasFile ? [`#${name}_FILE=`] : []),
  ].join("\n");
}

function envExample(): string {
  const head = "# Copy this file to .env and edit it. `npm run docs` generates it; docs/settings.md has the rules.";
  const parts = sections.flatMap(([title, section]) => [`### ${title}`, ...Object.entries(section).map(envEntry)]);
  return `${[head, ...parts].join("\n\n")}\n`;
}

function listItem([name, setting]: [string, Setting]): string {
  const head = setting.default === undefined ? name : `${name}=${setting.default}`;
  const marks = (setting.defining ? "†" : "") + (setting.secret ? "‡" : "");
  const choices = setting.kind.placeholder.split("|").map((word) => `\`${word}\``);
  const sentences = [
    setting.doc,
    setting.required && "Required.",
    choices.length > 1 && `Takes ${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}.`,
    setting.otherwise && `Default: ${setting.otherwise}.`,
    setting.example && `Example: \`${setting.example}\``,
  ];
  return `- \`${head}\`${marks}: ${sentences.filter(Boolean).join(" ")}`;
}

const INTRODUCTION = `# Settings

<!-- Generated from src/config/schema/ by \`npm run docs\`. -->

Each setting is a variable, a flag and an option of the library: \`WINDOW_SIZE=10s\`, \`--window-size 10s\` and
\`windowSize: "10s"\`. A flag beats the environment, which beats \`--config FILE\` (by default \`.env\`).

- A setting is listed with its default, as \`NAME=default\`. An empty value counts as not given.
- A duration reads \`500ms\`, \`30s\`, \`5m\`, \`1h30m\` or \`1d\`. A certificate or a key is \`PEM\` text, or its file's \`PATH\`.
- A command asks only for what it uses: \`weir preview FILE\` needs neither Kafka nor InfluxDB. Bad settings exit 2.
- † marks a setting that defines the job. To change it, set \`ON_JOB_CHANGE=rebuild\`.
- ‡ marks a secret. It has a \`_FILE\` form, such as \`INFLUX_TOKEN_FILE\`, and never reaches a log or a checkpoint.

## The settings file

The file has \`NAME=value\` lines, in UTF-8 unless a byte order mark or \`--input-encoding\` says otherwise. A \`#\` at the
start of a line or after a space begins a comment, except inside quotes. A quoted value or a PEM block may span lines. Nothing is expanded, so \`$\`
stands for itself. The AWS SDK does not read this file, so put its variables in the environment.`;

async function referencePage(path: string): Promise<string> {
  const lists = sections.map(
    ([title, section]) => `## ${title}\n\n${Object.entries(section).map(listItem).join("\n")}`,
  );
  return formatted(path, [INTRODUCTION, ...lists].join("\n\n"));
}

const FUNCTION_LIST = /(?<=<!-- Generated from src\/query\/functions\/.*-->\n\n)(?:- .*\n)+/;

async function expressionsPage(path: string): Promise<string> {
  const page = readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  if (!FUNCTION_LIST.test(page)) throw new Error(`${path} has lost the comment above its list of functions`);
  const items = Object.entries(FUNCTIONS).map(([name, { written, doc }]) => `- \`${name}${written}\`: ${doc}\n`);
  return formatted(
    path,
    page.replace(FUNCTION_LIST, () => items.join("")),
  );
}

async function formatted(path: string, text: string): Promise<string> {
  return format(text, { ...(await resolveConfig(path)), parser: "markdown" });
}

const files = {
  ".env.example": envExample(),
  "docs/settings.md": await referencePage("docs/settings.md"),
  "docs/expressions.md": await expressionsPage("docs/expressions.md"),
};

for (const [path, text] of Object.entries(files)) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (!existsSync(path) || readFileSync(path, "utf8").replaceAll("\r\n", "\n") !== text) {
    console.error(`${path} is stale; run: npm run docs`);
    process.exitCode = 1;
  }
}
