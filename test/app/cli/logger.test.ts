import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { terminalLogger } from "../../../src/app/cli/terminal/logger.js";
import { scriptCommand } from "../../config/script.js";

function onTerminal(env: Record<string, string>) {
  const written: string[] = [];
  const write = (text: string) => written.push(text.replace(/\d\d:\d\d:\d\d/, "TIME"));
  return { written, log: terminalLogger("info", { columns: 12, write }, env) };
}

test("off a terminal it writes JSON to standard error, at once, and no progress", () => {
  const [node, ...args] = scriptCommand(`
    import { createLogger } from "./src/app/cli/terminal/logger.ts";
    const log = createLogger("info");
    log.debug({}, "hidden");
    log.progress("hidden");
    log.warn({ points: 3 }, "100%s sure");
    log.fatal({ err: new RangeError("bug") }, "last words");
    process.kill(process.pid, "SIGKILL");`);
  const { stdout, stderr } = spawnSync(node, args, { encoding: "utf8" });
  expect(stdout).toBe("");
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { level: "warn", time: expect.stringMatching(/^\d{4}-.*Z$/), points: 3, msg: "100%s sure" },
    { level: "fatal", err: { type: "RangeError", stack: expect.stringContaining("bug") } },
  ]);
});

test("on a terminal it writes short lines in which users' text is harmless", () => {
  const { log, written } = onTerminal({ NO_COLOR: "1" });
  log.debug({}, "hidden");
  log.info({ key: "\x1b[2J", n: 3, none: undefined, err: new Error("a b") }, "a\rb\u202e\nerror fake");
  expect(written).toEqual(["TIME info  a\\u000db\\u202e\n    error fake key=\\u001b[2J n=3 err='a b'\n"]);
});

test("it colours the level unless told not to", () => {
  const { log, written } = onTerminal({});
  log.error({}, "failed");
  expect(written[0]).toContain("\x1b[31merror\x1b[0m failed");
});

test("progress keeps to one row below the log", () => {
  const { log, written } = onTerminal({ NO_COLOR: "1" });
  log.progress("0123456789abcdef");
  log.info({}, "hello");
  log.progress("日本語日本語日本語");
  log.progress(undefined);
  const clear = "\r\x1b[K";
  expect(written).toEqual(["0123456789a", `${clear}TIME info  hello\n0123456789a`, `${clear}日本語日本`, clear]);
});
