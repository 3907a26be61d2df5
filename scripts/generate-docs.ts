/**
 * Writes `.env.example` and `docs/settings.md` from the schema, and the table of functions in `docs/expressions.md`. With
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

function tableRow([name, setting]: [string, Setting]): string {
  const marks = (setting.defining ? " †" : "") + (setting.secret ? " ‡" : "");
  const fixed = setting.default === undefined ? undefined : `\`${setting.default}\``;
  const fallback = setting.required ? "required" : (fixed ?? setting.otherwise ?? "");
  const takes = setting.kind.placeholder.split("|").map((word) => `\`${word}\``);
  const example = setting.example === undefined ? "" : ` Example: \`${setting.example}\``;
  return `| \`${name}\`${marks} | ${takes.join(", ")} | ${fallback} | ${setting.doc}${example} |`;
}

const INTRODUCTION = `# Settings

<!-- Generated from src/config/schema/ by \`npm run docs\`. -->

Each setting is a variable, a flag and an option of the library: \`WINDOW_SIZE=10s\`, \`--window-size 10s\` and
\`windowSize: "10s"\`. A flag beats the environment, which beats \`--config FILE\` (by default \`.env\`, if there is one).
The library has no options for \`HTTP_HOST\`, \`HTTP_PORT\`, \`ADMIN_TOKEN\` and \`LOG_LEVEL\`.

- An empty value counts as not given. Double quotes around a whole value are dropped.
- A \`DURATION\` reads \`500ms\`, \`30s\`, \`5m\`, \`1h30m\` or \`1d\`. The library also takes a number of milliseconds.
- [Queries](queries.md) describes the SQL of \`QUERIES\`. The library has \`queries\`, and no option for its file.
- A certificate or a key is PEM text, or the path of a file that holds it.
- A command asks only for what it uses: \`weir preview FILE\` needs neither Kafka nor InfluxDB.
- Bad settings exit 2, with every fault named at once. A near miss such as \`WINDOW_SZE\` gets a warning.
- † marks the settings that define the job. Checkpoints record them, and \`ON_JOB_CHANGE\` says what follows a change.
- ‡ marks a secret. It has a \`_FILE\` form, such as \`INFLUX_TOKEN_FILE\`, and never reaches a log or a checkpoint.

## The settings file

The file has \`NAME=value\` lines, in UTF-8, UTF-16 or Windows-1252, with any line ends. \`export\` and spaces around \`=\`
are allowed. A \`#\` starts a comment at the start of a line or after a space, but not inside quotes. A value in quotes,
or a PEM block, may span lines. Nothing is expanded, so \`$\` stands for itself. The AWS SDK's own variables belong in
the environment: it does not read this file.`;

async function referencePage(path: string): Promise<string> {
  const tables = sections.map(([title, section]) => {
    const rows = Object.entries(section).map(tableRow);
    return [`## ${title}`, "", "| Setting | Takes | Default | Meaning |", "|-|-|-|-|", ...rows].join("\n");
  });
  return formatted(path, [INTRODUCTION, ...tables].join("\n\n"));
}

const FUNCTION_TABLE = /(?<=<!-- Generated from src\/query\/functions\/.*-->\n\n)(?:\|.*\n)+/;

async function expressionsPage(path: string): Promise<string> {
  const page = readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  if (!FUNCTION_TABLE.test(page)) throw new Error(`${path} has lost the comment above its table of functions`);
  const rows = Object.entries(FUNCTIONS).map(([name, { written, doc }]) => `| \`${name}${written}\` | ${doc} |\n`);
  return formatted(
    path,
    page.replace(FUNCTION_TABLE, () => `| Function | Gives |\n|-|-|\n${rows.join("")}`),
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
