import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { startReplica } from "../app/admin/admin.js";
import { event, saved, sumsJob } from "../support/sums-job.js";
import { serve } from "../connectors/storage/http.js";
import { produce, until } from "../support/index.js";

it("a running job follows the files of its look-up headers, its webhook and its admin token", async () => {
  const seen = new Set<string>();
  const url = await serve((_, response, { method, url, headers }) => {
    seen.add(method === "POST" ? `alert to ${url}` : `look-up with ${String(headers["x-key"])}`);
    response.writeHead(headers["x-key"] === "first" ? 401 : 200).end('{"zone":"z"}');
  });
  const files = {
    ENRICH_HEADERS_FILE: saved("X-Key: first"),
    ALERT_WEBHOOK_URL_FILE: saved(`${url}/first`),
    ADMIN_TOKEN_FILE: saved("first"),
  };
  const job = await sumsJob({ ...files, ENRICH_URL: `${url}/hosts/{host}`, GROUP_BY: "host, lookup.zone as zone" });
  await produce(job.topic, [event(1, "a")]);
  const replica = await startReplica(job.env);
  await until(() => seen.has("look-up with first"));

  writeFileSync(files.ALERT_WEBHOOK_URL_FILE, `${url}/second`);
  writeFileSync(files.ENRICH_HEADERS_FILE, "X-Key: second");
  writeFileSync(files.ADMIN_TOKEN_FILE, "second");
  await produce(job.topic, ["no JSON", event(61, "a")]);
  await replica.until(({ ledger }) => ledger?.written === 1);
  await until(() => seen.has("alert to /second"));
  const statusWith = async (token: string) => (await replica.get("/api/status", token)).status;
  expect([await statusWith("first"), await statusWith("second")]).toEqual([401, 200]);
});
