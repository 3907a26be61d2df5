import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fileCheckpointStore, peekFileCheckpoint } from "../../../src/connectors/storage/file-store.js";
import { ConfigError } from "../../../src/base/errors.js";
import { scriptCommand } from "../../config/script.js";
import { spawnTethered } from "../../stack/processes.js";
import { onEnd } from "../../support/cleanup.js";
import { until } from "../../support/until.js";
import { emptyFolder } from "../../support/weir.js";

const { signal } = new AbortController();
const checkpoint = (sequence: number) => ({ sequence, bytes: Buffer.from(`state ${sequence}`) });

function storeIn(folder: string) {
  const store = fileCheckpointStore(folder);
  onEnd(() => store.close());
  return store;
}

function ownerCommand(folder: string, then: string) {
  return scriptCommand(`
    import { fileCheckpointStore } from "./src/connectors/storage/file-store.ts";
    const { signal } = new AbortController();
    const store = fileCheckpointStore(${JSON.stringify(folder)});
    await store.fenceAndRead(signal);
    ${then}`);
}

test("gives the next owner the last checkpoint, and keeps two files of exactly their bytes", async () => {
  const folder = join(emptyFolder(), "new", "state");
  const first = storeIn(folder);
  expect(await first.fenceAndRead(signal)).toBeUndefined();
  for (const sequence of [8, 9, 10]) await first.commit(checkpoint(sequence), [], signal);
  await first.close();
  expect(readdirSync(folder)).toEqual(["checkpoint-000000000009.weir", "checkpoint-000000000010.weir"]);
  expect(readFileSync(join(folder, "checkpoint-000000000010.weir"), "utf8")).toBe("state 10");
  expect(await storeIn(folder).fenceAndRead(signal)).toEqual(checkpoint(10));
});

test("peeks at a folder that is not there without making it", async () => {
  const folder = join(emptyFolder(), "none");
  expect(await peekFileCheckpoint(folder)).toBeUndefined();
  expect(existsSync(folder)).toBe(false);
});

test.for(["short", "long".repeat(40)])("lets only one of several rivals in, at the path %s", async (name) => {
  const folder = join(emptyFolder(), name);
  const stores = Array.from({ length: 3 }, () => storeIn(folder));
  const outcomes = await Promise.allSettled(stores.map((store) => store.fenceAndRead(signal)));
  const refusals = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [outcome.reason] : []));
  expect(refusals).toHaveLength(2);
  expect(refusals[0]).toBeInstanceOf(ConfigError);
  expect(refusals[0].message).toMatch(/^CHECKPOINT_DIR: .* is in use by another Weir process/);
  await Promise.all(stores.map((store) => store.close()));
  expect(readdirSync(folder)).toEqual([]);
});

test("is locked by a live or frozen process, can be peeked at meanwhile, and is whole and free after SIGKILL", async () => {
  const folder = emptyFolder();
  const loop = `for (let n = 1; ; n++) await store.commit({ sequence: n, bytes: Buffer.alloc(500000, n) }, [], signal);`;
  const owner = spawnTethered(ownerCommand(folder, loop), { stdio: ["ignore", "ignore", "inherit"] });
  onEnd(() => owner.kill("SIGKILL"));
  const isWhole = (it?: { sequence: number; bytes: Buffer }) => it?.bytes.equals(Buffer.alloc(500_000, it.sequence));
  const pastTen = async () => {
    const seen = await peekFileCheckpoint(folder);
    expect(isWhole(seen)).not.toBe(false);
    return seen && seen.sequence > 10;
  };
  await until(pastTen, { everyMs: 1 });
  owner.kill("SIGSTOP");
  await expect(storeIn(folder).fenceAndRead(signal)).rejects.toThrow("is in use");
  owner.kill("SIGKILL");
  await once(owner, "exit");
  writeFileSync(join(folder, ".weir-0123456789abcdef.tmp"), "half");

  const heir = storeIn(folder);
  expect(isWhole(await heir.fenceAndRead(signal))).toBe(true);
  await heir.close();
  expect(readdirSync(folder).filter((name) => !name.startsWith("checkpoint-"))).toEqual([]);
});

test("leaves the last checkpoint whole and nothing else when the disk takes no more", async () => {
  const folder = emptyFolder();
  const commits = `
    await store.commit({ sequence: 1, bytes: Buffer.from("state 1") }, [], signal);
    await store.commit({ sequence: 2, bytes: Buffer.alloc(5e6) }, [], signal).catch((error) => console.log(String(error)));
    await store.close();`;
  const { stdout } = spawnSync("sh", ["-c", 'ulimit -f 2000; exec "$@"', "sh", ...ownerCommand(folder, commits)]);
  expect(String(stdout)).toMatch(/^TaskError: Cannot write checkpoint 2 .*raise it.*EFBIG.*last checkpoint is safe/);
  expect(readdirSync(folder)).toEqual(["checkpoint-000000000001.weir"]);
  expect(await peekFileCheckpoint(folder)).toEqual(checkpoint(1));
});

test("holds the lock until an abandoned commit has ended", async () => {
  const folder = emptyFolder();
  const store = storeIn(folder);
  await store.fenceAndRead(signal);
  const stop = new AbortController();
  const commit = store.commit(checkpoint(1), [], stop.signal);
  stop.abort("stopping");
  await expect(commit).rejects.toBe("stopping");
  await store.close();
  expect(readdirSync(folder)).toEqual(["checkpoint-000000000001.weir"]);
});

test("refuses a file in the folder's place as a fault of the settings", async () => {
  const path = join(emptyFolder(), "file");
  writeFileSync(path, "");
  await expect(storeIn(path).fenceAndRead(signal)).rejects.toThrow(/^CHECKPOINT_DIR: .*a file stands where a folder/);
  await expect(peekFileCheckpoint(path)).rejects.toBeInstanceOf(ConfigError);
});
