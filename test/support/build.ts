import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Folder, run, tetherFolder } from "../stack/processes.js";

const root = fileURLToPath(new URL("../..", import.meta.url));

/** Compiles src/ into a folder of this process's own, and makes `weir` and `startWeir` run that build. */
export async function buildWeir(): Promise<Folder> {
  const build = tetherFolder(join(root, `.test-build-${process.pid}`));
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const flags = ["--noCheck", "--declaration", "false", "--outDir", build.path];
  try {
    await run(process.execPath, [tsc, ...flags], { cwd: root });
  } catch (cause) {
    throw new Error(`src/ does not compile:\n${(cause as { stdout?: string }).stdout}`, { cause });
  }
  process.env.WEIR_TEST_CLI = join(build.path, "cli.js");
  return build;
}
