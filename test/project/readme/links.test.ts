import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { readPage, root } from "./markdown.js";

const pagesIn = (folder: string) =>
  readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => join(folder, name));

/** As GitHub makes them. */
const anchorOf = (heading: string) =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, "")
    .replaceAll(" ", "-");

function resolves(page: string, link: string): boolean {
  const [file = "", anchor] = decodeURIComponent(link).split("#");
  const target = file === "" ? page : join(dirname(page), file);
  if (!existsSync(join(root, target))) return false;
  return anchor === undefined || !target.endsWith(".md") || readPage(target).headings.map(anchorOf).includes(anchor);
}

it("resolves every relative link, and its anchor", () => {
  const links = ["README.md", ...pagesIn("docs"), ...pagesIn("examples")].flatMap((page) => {
    const prose = readPage(page).prose.replace(/`[^`\n]*`/g, "");
    const found = prose.matchAll(/\]\(([^\s)]+)|^\[[^\]]+\]: (\S+)|(?:src|href)="([^"]+)"/gm);
    return Array.from(found, (match) => ({ page, link: (match[1] ?? match[2] ?? match[3])! }));
  });
  const relative = links.filter(({ link }) => !/^[a-z]+:/.test(link));
  expect(relative).toContainEqual({ page: "README.md", link: "docs/library.md" });
  expect(relative.filter(({ page, link }) => !resolves(page, link))).toEqual([]);
});
