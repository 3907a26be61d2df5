import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ESLint, Linter } from "eslint";
import tseslint from "typescript-eslint";
import { expect, it, onTestFinished } from "vitest";
import layers, { LAYERS } from "../../scripts/layers.js";

/** What the rule says of a tree with these files in src/. */
function faultsIn(files: Record<string, string>): string[] {
  const cwd = mkdtempSync(join(tmpdir(), "weir-layers-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const pathOf = (file: string) => join(cwd, "src", file);
  for (const [file, code] of Object.entries(files)) {
    mkdirSync(dirname(pathOf(file)), { recursive: true });
    writeFileSync(pathOf(file), code);
  }
  const config: Linter.Config = {
    files: ["**/*.ts"],
    languageOptions: { parser: tseslint.parser },
    plugins: { weir: { rules: { layers: layers as never } } },
    rules: { "weir/layers": "error" },
  };
  return Object.entries(files).flatMap(([file, code]) =>
    new Linter({ cwd }).verify(code, config, pathOf(file)).map(({ message }) => `${file}: ${message}`),
  );
}

it("allows imports that go down, or one way within a layer", () => {
  const files = {
    "index.ts": 'export * from "./app/a.js";',
    "app/a.ts": 'import "./cli/b.js"; import "../base/c.js"; import "node:fs";',
    "app/cli/b.ts": 'import "../../base/c.js";',
    "base/c.ts": "",
  };
  expect(faultsIn(files)).toEqual([]);
});

it.each([
  'import "../app/b.js";',
  'import type { B } from "../app/b.js";',
  'export { b } from "../app/b.js";',
  'export * from "../app/b.js";',
  'await import("../app/b.js");',
  'type B = import("../app/b.js").B;',
])("refuses %s in a lower layer, and blames nothing else", (code) => {
  expect(faultsIn({ "base/a.ts": code, "app/b.ts": 'import "../base/a.js";' })).toEqual([
    "base/a.ts: Imports only go down, and app/b.ts lies in a higher layer.",
  ]);
});

it("refuses a circle of files", () => {
  const files = {
    "base/a.ts": 'import "./b.js";',
    "base/b.ts": 'import type { C } from "./c.js";',
    "base/c.ts": 'await import("./a.js");',
    "base/d.ts": 'import "./a.js";',
  };
  expect(faultsIn(files)).toEqual([
    "base/a.ts: This import closes a circle: base/a.ts → base/b.ts → base/c.ts → base/a.ts.",
    expect.stringMatching(/^base\/b.ts: .* circle/),
    expect.stringMatching(/^base\/c.ts: .* circle/),
  ]);
});

it("refuses a circle of folders whose files form none", () => {
  const files = {
    "app/x/a.ts": 'import "../y/b.js";',
    "app/y/b.ts": "",
    "app/y/c.ts": 'import "../x/d.js";',
    "app/x/d.ts": "",
  };
  expect(faultsIn(files)).toEqual([
    "app/x/a.ts: This import closes a circle: app/x → app/y → app/x.",
    "app/y/c.ts: This import closes a circle: app/y → app/x → app/y.",
  ]);
});

it.each(["utils/a.ts", "a.ts"])("refuses the stray %s, though it imports nothing", (file) => {
  expect(faultsIn({ [file]: "" })).toEqual([expect.stringContaining(`src/${file} is in none of the layers`)]);
});

it("has at most ten layers, which are the top folders of src", () => {
  const folders = readdirSync("src", { withFileTypes: true }).filter((entry) => entry.isDirectory());
  expect(folders.map(({ name }) => name).sort()).toEqual(LAYERS.toSorted());
  expect(LAYERS.length).toBeLessThanOrEqual(10);
});

it("holds for every file in src", async () => {
  const eslint = new ESLint();
  for (const file of readdirSync("src", { recursive: true, encoding: "utf8" }).filter((it) => it.endsWith(".ts"))) {
    expect((await eslint.calculateConfigForFile(join("src", file)))?.rules?.["weir/layers"], file).toEqual([2]);
  }
});

it("gives no two exported types one name, unless one is the library's public form of the other", () => {
  const namesIn = (file: string) =>
    readFileSync(join("src", file), "utf8").match(/(?<=^export (?:type|interface|class) )\w+/gm) ?? [];
  const published = new Set(readFileSync("src/index.ts", "utf8").match(/\w+/g));
  const names = readdirSync("src", { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => namesIn(file).filter((name) => !(file.includes("library") && published.has(name))));
  expect(names.filter((name, at) => names.indexOf(name) !== at)).toEqual([]);
});
