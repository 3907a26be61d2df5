import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";

// Vitest lets a circle of imports leave a constant undefined, where Node refuses it.
test("the command that a failing seed names runs that seed", async () => {
  const cli = fileURLToPath(new URL("cli.ts", import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", cli, "--seed", "0"]);
  expect(stdout).toBe("Seed 0 passes.\n");
});
