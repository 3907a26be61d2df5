import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("the WebAssembly is what its sources compile to", { timeout: 180_000 }, () => {
  const check = ["--import", "tsx", "scripts/build-kernels.ts", "--check"];
  expect(spawnSync(process.execPath, check, { encoding: "utf8" })).toMatchObject({ status: 0, stderr: "" });
});
