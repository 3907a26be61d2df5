import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { spawnTethered } from "../../stack/processes.js";
import { emptyFolder, type Env, onEnd } from "../../support/index.js";
import { SHORT_LIVED, WeirProcess } from "../../support/weir.js";
import { root } from "./markdown.js";

/** Starts a shell command with no variables but these. It is killed when the test ends. */
export function startCommand(command: string, cwd: string, env: Env): WeirProcess {
  const child = spawnTethered(["/bin/sh", "-c", `exec ${command}`], { stdio: ["ignore", "pipe", "pipe"], cwd, env });
  const started = new WeirProcess(child, cwd);
  onEnd(() => started.kill());
  return started;
}

/** Waits for the end, which must be a good one, and gives the standard output. */
export async function outputOf(started: WeirProcess): Promise<string> {
  const { code, stdout, stderr } = await started.exit;
  expect(code, `${started.process.spawnargs.at(-1)}\n${stdout.slice(-2000)}\n${stderr.slice(-4000)}`).toBe(0);
  return stdout;
}

/** A folder in which `weir` and `import "weir-sink"` are this run's build, optionally with a copy of an example. */
export function sandbox(example?: string) {
  const folder = emptyFolder();
  if (example) cpSync(join(root, "examples", example), folder, { recursive: true });
  const [installed, bin] = [join(folder, "node_modules/weir-sink"), join(folder, "node_modules/.bin")];
  for (const path of [installed, bin]) mkdirSync(path, { recursive: true });
  cpSync(join(root, "package.json"), join(installed, "package.json"));
  symlinkSync(dirname(process.env.WEIR_TEST_CLI!), join(installed, "dist"));
  writeFileSync(
    join(bin, "weir"),
    `#!/bin/sh\nexec node ${SHORT_LIVED.join(" ")} "${process.env.WEIR_TEST_CLI}" "$@"\n`,
    { mode: 0o755 },
  );
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(":");
  const start = (command: string, env: Env = {}) => startCommand(command, folder, { PATH, HTTP_PORT: "0", ...env });
  return { folder, start, run: (command: string, env?: Env) => outputOf(start(command, env)) };
}

/** A settings file with the servers that a page names changed for the test's own. */
export function withServers(settings: string, own: Record<string, string>): string {
  const kept = settings.split("\n").filter((line) => !line.startsWith("INFLUX_") && !(line.split("=")[0]! in own));
  expect(kept.filter((line) => /localhost|:\/\//.test(line))).toEqual([]);
  return [...kept, ...Object.entries(own).map(([name, value]) => `${name}=${value}`), ""].join("\n");
}
