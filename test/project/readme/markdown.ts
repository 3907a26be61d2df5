import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../../..", import.meta.url));

export interface Block {
  readonly language: string;
  readonly code: string;
  /** The last heading before it. */
  readonly heading: string;
  readonly page: string;
  /** As in `docs/audit.md:6`. */
  readonly place: string;
}

/** A page's fenced blocks, its headings, and the text outside the blocks. */
export function readPage(path: string) {
  const blocks: Block[] = [];
  const headings: string[] = [];
  const prose: string[] = [];
  let open: { fence: string; language: string; place: string; lines: string[] } | undefined;
  for (const [at, line] of readFileSync(join(root, path), "utf8").split("\n").entries()) {
    const [, fence, language = ""] = /^\s*(`{3,}|~{3,})(.*)$/.exec(line) ?? [];
    if (open === undefined && fence !== undefined) open = { fence, language, place: `${path}:${at + 1}`, lines: [] };
    else if (open === undefined) {
      prose.push(line);
      if (/^#+ /.test(line)) headings.push(line.replace(/^#+ /, ""));
    } else if (fence === open.fence) {
      const { language, place, lines } = open;
      blocks.push({ language, code: `${lines.join("\n")}\n`, heading: headings.at(-1) ?? "", page: path, place });
      open = undefined;
    } else open.lines.push(line);
  }
  if (open) throw new Error(`${path} leaves a block open.`);
  return { blocks, headings, prose: prose.join("\n") };
}

/** The commands of a shell block, without comments. In a `console` block they follow `$ `, and the rest is output. */
export function commandsOf({ code, language }: Block): string[] {
  const all = code.replaceAll("\\\n", "").split("\n");
  const lines = language === "console" ? all.filter((it) => it.startsWith("$ ")).map((it) => it.slice(2)) : all;
  return lines.map((line) => line.replace(/(^|\s+)# .*/, "").trim()).filter((line) => line !== "");
}
