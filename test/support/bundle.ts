// The tests start Weir thousands of times, and a start from one file costs half of one from some 450 modules.
// The demo, the soak, the benchmarks and the tests of the installed package run what tsc builds.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";
import { type Folder, tetherFolder } from "../stack/processes.js";

const root = fileURLToPath(new URL("../..", import.meta.url));

/** The libraries that nearly every start loads. */
const BUNDLED = ["pino", "cockatiel"];

/** A bundle would import every other library at its start. This requires each when the module that uses it is loaded. */
const requireOnDemand: Plugin = {
  name: "on-demand",
  setup(bundler) {
    bundler.onResolve({ filter: /^[^./]/ }, ({ path, namespace, importer }) => {
      if (namespace === "on-demand") return { path, external: true };
      return BUNDLED.includes(path) || importer.includes("node_modules") ? undefined : { path, namespace: "on-demand" };
    });
    bundler.onLoad({ filter: /./, namespace: "on-demand" }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

/** Bundles src/ into a folder of this process's own, and makes `weir` and `startWeir` run that. */
export async function bundleWeir(): Promise<Folder> {
  const folder = tetherFolder(join(root, `.test-build-${process.pid}`));
  // As deep as the module that looks for package.json.
  const outdir = join(folder.path, "app/cli");
  await build({
    entryPoints: [join(root, "src/cli.ts"), join(root, "src/index.ts")],
    outdir,
    bundle: true,
    format: "esm",
    platform: "node",
    banner: {
      js: 'import { createRequire as requireAt } from "node:module"; const require = requireAt(import.meta.url);',
    },
    plugins: [requireOnDemand],
  });
  process.env.WEIR_TEST_CLI = join(outdir, "cli.js");
  return folder;
}
