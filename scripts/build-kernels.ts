/** Compiles `src/formats/simd/kernels` into `src/formats/simd/binary.ts`. With `--check` it only tells whether that is stale. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const PATH = "src/formats/simd/binary.ts";
const SOURCES = ["json", "lz4", "vectors"].map((name) => `src/formats/simd/kernels/${name}.ts`);
const FLAGS = "-O3 --enable simd --runtime stub --importMemory --noExportMemory --noAssert";
/** It runs as a program, because importing it would change the types of the standard library for the whole project. */
const COMPILER = "node_modules/assemblyscript/bin/asc.js";

function compile(): string {
  const folder = mkdtempSync(join(tmpdir(), "weir-kernels-"));
  try {
    const output = join(folder, "kernels.wasm");
    execFileSync(process.execPath, [COMPILER, ...SOURCES, ...FLAGS.split(" "), "--outFile", output], {
      stdio: "inherit",
    });
    return readFileSync(output, "base64");
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const binary = compile();
const lines = binary.match(/.{1,112}/g)!.map((line) => `  "${line}",\n`);
const text = `/** The WebAssembly that \`npm run kernels\` makes of ./kernels, in base64. */
export const BINARY: string = [\n${lines.join("")}].join("");\n`;

if (!process.argv.includes("--check")) {
  writeFileSync(PATH, text);
} else if (readFileSync(PATH, "utf8").replaceAll("\r\n", "\n") !== text) {
  console.error(`${PATH} is stale; run: npm run kernels`);
  process.exitCode = 1;
}
