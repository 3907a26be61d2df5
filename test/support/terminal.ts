import { spawnSync } from "node:child_process";
import { stripVTControlCharacters } from "node:util";
import { type Env, startWeir } from "./weir.js";

/** The command on a real pseudo-terminal, which util-linux's `script` makes. All that it shows is in `stdout`. */
export function onTerminal(args: readonly string[], env: Env = {}, cwd?: string) {
  const quoted = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;
  // `script` waits for all its children, so it must not inherit the tether's watcher from the first shell.
  const wrap = (command: readonly string[]) => [
    "sh",
    "-c",
    '"$@"; exit $?',
    "sh",
    "script",
    "-qefc",
    `exec ${command.map(quoted).join(" ")}`,
    "/dev/null",
  ];
  const started = startWeir(args, { TERM: "xterm", ...env }, { cwd, wrap });
  let seen = 0;
  return {
    exit: started.exit,
    cwd: started.cwd,
    /** Waits until that is shown after the last answer, and types. */
    async answer(prompt: string | RegExp, keys: string, last = "\r") {
      await started
        .waitFor(
          () => {
            const shown = stripVTControlCharacters(started.stdout.slice(seen));
            return typeof prompt === "string" ? shown.includes(prompt) : prompt.test(shown);
          },
          { what: `the prompt ${String(prompt)}` },
        )
        .catch((cause: Error) => Promise.reject(new Error(`${cause.message}\n${started.stdout}`, { cause })));
      seen = started.stdout.length;
      started.process.stdin!.write(keys + last);
    },
  };
}

onTerminal.isMissing = !spawnSync("script", ["--version"], { encoding: "utf8" }).stdout?.includes("util-linux");
