// Every fenced block of the manual, and what runs it.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type Block, readPage, root } from "./markdown.js";

const pages = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md"));

export const BLOCKS = ["README.md", ...pages.map((name) => `docs/${name}`)].flatMap((page) => readPage(page).blocks);

const BY_LANGUAGE = {
  // blocks.test.ts
  sql: "queries",
  ini: "settings",
  json: "events",
  // commands.real.test.ts
  sh: "commands",
  console: "commands",
  // library.real.test.ts, and installed.real.test.ts for their types
  ts: "programs",
  // Output, a diagram, or what a user comes from.
  text: "none",
  toml: "another product",
  properties: "another product",
} as const;

type Runner = (typeof BY_LANGUAGE)[keyof typeof BY_LANGUAGE] | "recipes" | "readme";

/** The recipes and the README's commands have tests with oracles, each of which fails for a block that it leaves out. */
export function runnerOf({ language, page }: Block): Runner | undefined {
  const runner = (BY_LANGUAGE as Partial<Record<string, Runner>>)[language];
  if (page === "docs/recipes.md" && ["sql", "sh", "influxql"].includes(language)) return "recipes";
  return page === "README.md" && runner === "commands" ? "readme" : runner;
}

export const blocksFor = (runner: Runner) => BLOCKS.filter((block) => runnerOf(block) === runner);

export const blockAfter = (block: Block): Block | undefined => BLOCKS[BLOCKS.indexOf(block) + 1];
