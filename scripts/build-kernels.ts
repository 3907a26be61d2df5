/** Compiles `src/simd/kernels` into `src/simd/binary.ts`. With `--check` it only tells whether that is stale. */
import { readFileSync, writeFileSync } from "node:fs";
import { main as compile } from "assemblyscript/asc";

const PATH = "src/simd/binary.ts";
const SOURCES = ["src/simd/kernels/json.ts", "src/simd/kernels/lz4.ts"];
const FLAGS = "-O3 --enable simd --runtime stub --importMemory --noExportMemory --noAssert --outFile kernels.wasm";

let binary = "";
const { error } = await compile([...SOURCES, ...FLAGS.split(" ")], {
  stderr: process.stderr,
  writeFile: (_name, contents) => void (binary = Buffer.from(contents).toString("base64")),
});
if (error) throw error;

const lines = binary.match(/.{1,112}/g)!.map((line) => `  "${line}",\n`);
const text = `/** The WebAssembly that \`npm run kernels\` makes of ./kernels, in base64. */
export const BINARY: string = [\n${lines.join("")}].join("");\n`;

if (!process.argv.includes("--check")) {
  writeFileSync(PATH, text);
} else if (readFileSync(PATH, "utf8").replaceAll("\r\n", "\n") !== text) {
  console.error(`${PATH} is stale; run: npm run kernels`);
  process.exitCode = 1;
}
