import { randomBytes, randomUUID } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { openStorage } from "../../../src/connectors/storage/open.js";
import { onEnd } from "../../support/cleanup.js";
import { emptyFolder } from "../../support/weir.js";
import { serve } from "./http.js";
import { awsEnv, type S3Server, s3SkipReason, startS3 } from "./s3.js";
import { StorageError } from "../../../src/connectors/storage/storage.js";

const { signal } = new AbortController();
const skipReason = await s3SkipReason();

afterEach(() => vi.unstubAllEnvs());

function useEnv(env: Record<string, string>) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
}

async function open(url: string) {
  const storage = await openStorage(url);
  onEnd(() => storage.close());
  return storage;
}

function keepsThePromises(newUrl: () => string) {
  test("gives back the bytes that were put last, and nothing for another name", async () => {
    const storage = await open(newUrl());
    const large = randomBytes(3_000_000);
    await storage.put("a/b", Buffer.from("old"), signal);
    await storage.put("a/b", large, signal);
    await storage.put("empty", Buffer.alloc(0), signal);
    expect((await storage.get("a/b", signal))?.equals(large)).toBe(true);
    expect(await storage.get("empty", signal)).toEqual(Buffer.alloc(0));
    expect(await storage.get("a/c", signal)).toBeUndefined();
  });

  test("lists by prefix, at any depth, in order, with sizes and times", async () => {
    const storage = await open(newUrl());
    expect(await storage.list("", signal)).toEqual([]);
    const names = ["day=2/z", "day=10/ü +%20&.ndjson", "day=1/b", "day=1/a", "day=1.txt", "other"];
    for (const name of names) await storage.put(name, Buffer.from("abc"), signal);
    const listed = async (prefix: string) => (await storage.list(prefix, signal)).map((file) => file.name);
    expect(await listed("day=1")).toEqual(["day=1.txt", "day=1/a", "day=1/b", "day=10/ü +%20&.ndjson"]);
    expect(await listed("day=1/")).toEqual(["day=1/a", "day=1/b"]);
    expect(await listed("")).toHaveLength(6);
    const [file] = await storage.list("other", signal);
    expect(file?.sizeBytes).toBe(3);
    expect(Math.abs(Date.now() - file!.timeMs)).toBeLessThan(600_000);
  });

  test("deletes, also what is not there", async () => {
    const storage = await open(newUrl());
    await storage.delete("never/there", signal);
    await storage.put("a", Buffer.from("1"), signal);
    await storage.delete("a", signal);
    expect(await storage.list("", signal)).toEqual([]);
  });

  test("never shows a reader a part of a file", async () => {
    const storage = await open(newUrl());
    const versions = [1, 2, 3, 4].map((n) => Buffer.alloc(1_000_000, n));
    await storage.put("file", versions[0]!, signal);
    let writing = true;
    const writes = Promise.all(versions.map((it) => storage.put("file", it, signal))).finally(() => (writing = false));
    while (writing) {
      const seen = await storage.get("file", signal);
      expect(versions.some((version) => seen?.equals(version))).toBe(true);
    }
    await writes;
  });

  test.for(["", "../out", "a//b", "/root", "a\\b", "a/", "new\nline", "x".repeat(256)])(
    "refuses the name %j",
    async (name) => {
      const storage = await open(newUrl());
      await expect(storage.put(name, Buffer.from("1"), signal)).rejects.toThrow(/cannot name a stored file/);
    },
  );

  test("does nothing once its signal has aborted", async () => {
    const storage = await open(newUrl());
    const stopped = AbortSignal.abort();
    await expect(storage.put("a", Buffer.from("1"), stopped)).rejects.toBe(stopped.reason);
    expect(await storage.get("a", signal)).toBeUndefined();
  });
}

describe("a folder", () => {
  keepsThePromises(() => join(emptyFolder(), "not", "yet"));

  test("may be named by a file URL, and holds plain files", async () => {
    const folder = join(emptyFolder(), "with space");
    await (await open(pathToFileURL(folder).href)).put("a", Buffer.from("1"), signal);
    expect(readdirSync(folder)).toEqual(["a"]);
    expect(readFileSync(join(folder, "a"), "utf8")).toBe("1");
  });

  test("says so when a file stands in its place", async () => {
    const path = join(emptyFolder(), "file");
    writeFileSync(path, "");
    const storage = await open(path);
    for (const call of [
      () => storage.put("a", Buffer.from("1"), signal),
      () => storage.get("a", signal),
      () => storage.list("", signal),
    ]) {
      await expect(call()).rejects.toThrow(/a file stands where a folder/);
    }
  });
});

describe("S3", () => {
  let s3: S3Server | undefined;
  beforeAll(async () => {
    if (skipReason === undefined) s3 = await startS3();
  }, 180_000);
  afterAll(() => s3?.stop());
  beforeEach((context) => {
    context.skip(skipReason !== undefined, skipReason);
    useEnv(s3!.env);
  });

  // Empty files do not wait for a new server to warm up, so this goes first and uses that time.
  test("keeps to its own prefix, and lists past the first page", async () => {
    const [storage, neighbour] = [await open(`${s3!.url}/pages`), await open(`${s3!.url}/pages-2`)];
    await neighbour.put("theirs", Buffer.alloc(0), signal);
    const names = Array.from({ length: 1020 }, (_, n) => String(n).padStart(4, "0"));
    for (let at = 0; at < names.length; at += 30) {
      await Promise.all(
        names.slice(at, at + 30).map((name) => storage.put(name, Buffer.alloc(0), new AbortController().signal)),
      );
    }
    expect((await storage.list("", signal)).map((file) => file.name)).toEqual(names);
  });

  keepsThePromises(() => `${s3!.url}/${randomUUID()}/`);

  test("does not take a missing bucket for a missing file", async () => {
    const storage = await open("s3://no-such-bucket/x");
    await expect(storage.get("a", signal)).rejects.toThrow(/bucket no-such-bucket: it does not exist/);
  });

  test("names wrong credentials without showing them", async () => {
    useEnv({ AWS_SECRET_ACCESS_KEY: "wrong-secret" });
    const refusal = (await open(s3!.url)).put("a", Buffer.from("1"), signal);
    await expect(refusal).rejects.toThrow(
      /^Cannot write s3:\/\/weir-test\/a: access is refused \(SignatureDoesNotMatch\); check the AWS credentials/,
    );
  });
});

describe("an S3 server that fails", () => {
  test("is a StorageError when it hangs up, or does so in the middle of a file", async () => {
    const endpoint = await serve((_, response, request) => {
      if (request.method !== "GET") return response.destroy();
      response.writeHead(200, { "content-length": 100 }).write("part", () => response.destroy());
    });
    useEnv(awsEnv(endpoint));
    const storage = await open("s3://bucket");
    await expect(storage.put("a", Buffer.from("1"), signal)).rejects.toThrow(/did not answer \(ECONNRESET\)/);
    await expect(storage.get("a", signal)).rejects.toBeInstanceOf(StorageError);
  });

  test("is left as soon as the signal aborts", async () => {
    const stop = new AbortController();
    useEnv(awsEnv(await serve(() => stop.abort("enough"))));
    await expect((await open("s3://bucket")).get("a", stop.signal)).rejects.toBe("enough");
  });
});

test.for(["", "gs://bucket", "s3://", "s3://id:secret@bucket", "s3://bucket/../x", "file://relative/path"])(
  "refuses the address %j",
  (url) => expect(openStorage(url)).rejects.toThrow("The storage's address is not a folder"),
);
