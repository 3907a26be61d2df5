// Installs the dependencies if they are not what the lock file says, so that a fresh clone needs no step before
// `npm test`. It runs before anything is installed, so it is plain JavaScript and uses Node alone.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

function isInstalled([folder, { version, optional }]) {
  if (folder === "") return true;
  const manifest = `${folder}/package.json`;
  return existsSync(manifest) ? readJson(manifest).version === version : optional === true;
}

if (!Object.entries(readJson("package-lock.json").packages).every(isInstalled)) {
  // `npm ci` empties node_modules first, which would break whatever is running from it. An old one is mended in place.
  const command = existsSync("node_modules") ? "npm install --no-save" : "npm ci";
  console.error(`Installing the dependencies: ${command}`);
  // `npm install --global .` and `npm pack --dry-run` hand their flags down to this install.
  const flags = "--ignore-scripts --include=dev --no-audit --no-fund --global=false --dry-run=false";
  process.exit(spawnSync(`${command} ${flags}`, { shell: true, stdio: ["ignore", 2, 2] }).status ?? 1);
}
