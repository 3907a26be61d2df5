import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../../..", import.meta.url));

export interface Block {
  readonly language: string;
  readonly code: string;
  /** The last heading before it. */
  readonly heading: string;
}

/** A page's fenced blocks, its headings, and the text outside the blocks. */
export function readPage(path: string) {
  const blocks: Block[] = [];
  const headings: string[] = [];
  const prose: string[] = [];
  let open: { fence: string; language: string; lines: string[] } | undefined;
  for (const line of readFileSync(join(root, path), "utf8").split("\n")) {
    const [, fence, language = ""] = /^\s*(`{3,}|~{3,})(.*)$/.exec(line) ?? [];
    if (open === undefined && fence !== undefined) open = { fence, language, lines: [] };
    else if (open === undefined) {
      prose.push(line);
      if (/^#+ /.test(line)) headings.push(line.replace(/^#+ /, ""));
    } else if (fence === open.fence) {
      blocks.push({ language: open.language, code: `${open.lines.join("\n")}\n`, heading: headings.at(-1) ?? "" });
      open = undefined;
    } else open.lines.push(line);
  }
  if (open) throw new Error(`${path} leaves a block open.`);
  return { blocks, headings, prose: prose.join("\n") };
}

/** The commands of a shell block, without comments. */
export function commandsOf({ code }: Block): string[] {
  const lines = code.replaceAll("\\\n", "").split("\n");
  return lines.map((line) => line.replace(/(^|\s+)# .*/, "").trim()).filter((line) => line !== "");
}
