// A lint rule: imports in src/ only go down the layers, and neither files nor folders form a circle. Types count too.
import { readdirSync, readFileSync } from "node:fs";
import { posix, relative, sep } from "node:path";

/** The top folders of src/, lowest first. The two entry points lie above them all. */
export const LAYERS = ["base", "formats", "query", "engine", "config", "runtime", "connectors", "operations", "app"];
const ENTRY_POINTS = ["cli.ts", "index.ts"];

const SPECIFIERS = /\b(?:from|import)\s*\(?"(\.[^"]*)"/g;

const resolve = (file, specifier) => posix.join(posix.dirname(file), specifier).replace(/\.js$/, ".ts");
const layerOf = (file) => (ENTRY_POINTS.includes(file) ? LAYERS.length : LAYERS.indexOf(file.split("/")[0]));

/** For each file under `root`, the files that it imports. All paths are relative to `root`. */
function readImports(root) {
  const files = readdirSync(root, { recursive: true }).filter((file) => file.endsWith(".ts"));
  return new Map(
    files.map((path) => {
      const file = path.replaceAll(sep, "/");
      const text = readFileSync(`${root}/${file}`, "utf8");
      return [file, Array.from(text.matchAll(SPECIFIERS), ([, specifier]) => resolve(file, specifier))];
    }),
  );
}

/** The shortest way from one node to another, if there is one. */
function findPath(edges, from, to) {
  const paths = new Map([[from, [from]]]);
  for (const [node, path] of paths) {
    if (node === to) return path;
    for (const next of edges.get(node) ?? []) if (!paths.has(next)) paths.set(next, [...path, next]);
  }
  return undefined;
}

/** Gives a function that says what is wrong with one file's import of another, if anything is. */
function judgeImports(imports) {
  const folders = new Map();
  const downward = new Map();
  for (const [file, targets] of imports) {
    // An import that goes up is a fault of its own, and would put every other on a circle.
    downward.set(
      file,
      targets.filter((target) => layerOf(target) <= layerOf(file)),
    );
    const folder = posix.dirname(file);
    folders.set(folder, new Set([...(folders.get(folder) ?? []), ...downward.get(file).map(posix.dirname)]));
  }
  return (file, target) => {
    const [from, to] = [posix.dirname(file), posix.dirname(target)];
    if (layerOf(target) > layerOf(file)) return `Imports only go down, and ${target} lies in a higher layer.`;
    const circle = from === to ? findPath(downward, target, file) : findPath(folders, to, from);
    return circle && `This import closes a circle: ${[circle.at(-1), ...circle].join(" → ")}.`;
  };
}

/** By root. The tree is read once in a run. */
const judges = new Map();

export default {
  meta: { type: "problem", schema: [] },
  create(context) {
    const root = `${context.cwd}/src`;
    const file = relative(root, context.filename).replaceAll(sep, "/");
    if (layerOf(file) < 0) {
      const message = `src/${file} is in none of the layers: ${LAYERS.join(", ")}.`;
      return { Program: (node) => context.report({ node, message }) };
    }
    if (!judges.has(root)) judges.set(root, judgeImports(readImports(root)));
    const check = ({ source }) => {
      if (typeof source?.value !== "string" || !source.value.startsWith(".")) return;
      const message = judges.get(root)(file, resolve(file, source.value));
      if (message !== undefined) context.report({ node: source, message });
    };
    const kinds = [
      "ImportDeclaration",
      "ImportExpression",
      "ExportNamedDeclaration",
      "ExportAllDeclaration",
      "TSImportType",
    ];
    return Object.fromEntries(kinds.map((kind) => [kind, check]));
  },
};
