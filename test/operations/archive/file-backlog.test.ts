import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { folderStorage } from "../../../src/connectors/storage/folder.js";
import { FileBacklog } from "../../../src/operations/archive/file-backlog.js";

const letter = (id: string, value = "x") => `${JSON.stringify({ id, value, time: "2026-03-10T12:00:05.123Z" })}\n`;

function setUp() {
  const folder = mkdtempSync(join(tmpdir(), "weir-archive-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [file, archive] = [join(folder, "letters"), join(folder, "archive")];
  const lost: string[] = [];
  const names = (end: string) =>
    readdirSync(archive, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(end));
  return {
    file,
    lost,
    /** A new process, which has published so many letters. */
    async run(published: number) {
      const backlog = new FileBacklog(file, folderStorage(archive), (what) => lost.push(what));
      backlog.hear(published);
      expect(backlog.isCaughtUp).toBe(published === 0);
      await backlog.store(() => {}, new AbortController().signal);
      expect(backlog.isCaughtUp).toBe(true);
    },
    archived: () =>
      names(".ndjson")
        .map((name) => readFileSync(join(archive, name), "utf8"))
        .sort(),
    loseCursors: () => names(".cursor.json").forEach((name) => rmSync(join(archive, name))),
  };
}

it("archives what a crashed run left in DLQ_FILE, once, and no torn line", async () => {
  const { file, run, archived, lost } = setUp();
  await run(0);
  const long = letter("a", "x".repeat(10_000));
  writeFileSync(file, long + letter("b").slice(0, 9));
  await run(0);
  appendFileSync(file, letter("b").slice(9));
  await run(1);
  await run(0);
  expect(archived()).toEqual([long, letter("b")]);
  expect(lost).toEqual([]);
});

it("repeats nothing after a crash between an object and its cursor", async () => {
  const { file, run, archived, loseCursors } = setUp();
  writeFileSync(file, letter("a"));
  await run(1);
  loseCursors();
  appendFileSync(file, letter("b"));
  await run(1);
  expect(archived()).toEqual([letter("a") + letter("b")]);
});

it("takes a file that was replaced from its start, and tells of the letters that went with the old one", async () => {
  const { file, run, archived, lost } = setUp();
  writeFileSync(file, letter("a"));
  await run(1);
  writeFileSync(file, letter("d"));
  await run(3);
  expect(archived()).toEqual([letter("a"), letter("d")]);
  expect(lost).toEqual(["The archive lacks 2 dead letters that DLQ_FILE no longer has."]);
});
