import { writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { fileOf } from "../../config/read.js";
import { START_MS } from "../../connectors/kafka/small-job.js";
import { produce, weir } from "../../support/index.js";
import { newJob } from "../../support/job.js";

const PROTO = 'syntax = "proto3"; message Reading { int64 at = 1; string path = 2; int64 litres = 3; }';

test("Protobuf in gzip with no registry becomes exact points, and its schema is part of the job", async () => {
  const SCHEMA_FILE = fileOf(PROTO);
  const job = await newJob({
    ...{ INPUT_FORMAT: "protobuf", SCHEMA_FILE, TIME_FIELD: "at" },
    QUERIES:
      "SELECT sum(cast(litres AS integer)) AS litres INTO m GROUP BY time(1m), regexp_extract(path, '\\d+') AS pump",
  });
  const type = protobuf.parse(PROTO).root.lookupType("Reading");
  const reading = (litres: string) =>
    Buffer.from(type.encode(type.fromObject({ at: START_MS, path: "oslo/pump-07", litres })).finish());
  await produce(job.topic, [{ value: reading("9007199254740993") }, { value: gzipSync(reading("2")) }]);
  const run = await weir(["run", "--drain"], job.env);
  expect(run.code, run.stderr).toBe(0);
  const [stored] = await job.database.query("SELECT litres - 9007199254740000 FROM m WHERE pump = '07'");
  expect(stored?.values.map(([, rest]) => rest)).toEqual([995]);

  writeFileSync(SCHEMA_FILE, PROTO.replace("int64 litres", "sint64 litres"));
  const changed = await weir(["run", "--drain"], job.env);
  expect([changed.code, changed.stderr]).toEqual([2, expect.stringMatching(/SCHEMA_FILE.*ON_JOB_CHANGE=rebuild/)]);
  // The audit goes by the schema in the checkpoint.
  const audit = await weir(["audit", "--from", new Date(START_MS - 60_000).toISOString()], job.env);
  expect(audit.code, audit.stdout + audit.stderr).toBe(0);
  expect(audit.stdout + audit.stderr).toMatch(/\b1 point\b/);
});
