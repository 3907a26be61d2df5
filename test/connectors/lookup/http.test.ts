import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { Enricher } from "../../../src/runtime/enrich/enricher.js";
import { httpLookup } from "../../../src/connectors/lookup/http.js";
import type { LookupResult } from "../../../src/runtime/enrich/lookup.js";
import { ConfigError } from "../../../src/base/errors.js";
import { Rejection } from "../../../src/base/event.js";
import { never, serve } from "../influx/http-server.js";
import { seededRandom } from "../../runtime/sink/virtual-clock.js";
import { onEnd } from "../../support/cleanup.js";
import { until } from "../../support/until.js";
import { urlTemplate } from "../../../src/config/url-template.js";

describe("a URL template", () => {
  const template = urlTemplate("http://users:81/v1/{user.id}/plan?site={['a}b']}&key=1");

  test("is filled with encoded values", () => {
    expect(template.paths).toEqual([["user", "id"], ["a}b"]]);
    expect(template.fill(["a/b é'", "x&y=#"])).toBe("http://users:81/v1/a%2Fb%20%C3%A9%27/plan?site=x%26y%3D%23&key=1");
    expect(template.fill([2n ** 64n, ".."])).toBe("http://users:81/v1/18446744073709551616/plan?site=..&key=1");
    expect(template.fill([0, false])).toBe("http://users:81/v1/0/plan?site=false&key=1");
  });

  test.each([null, ""])("has nothing to look up for %j", (value) => {
    expect(template.fill(["a", value])).toBeNull();
  });

  test("rejects what cannot be one segment", () => {
    for (const value of [
      ".",
      "..",
      "../a",
      "a\\..",
      "..;",
      "\ud800",
      { a: 1 },
      [1],
      NaN,
      -Infinity,
      "x".repeat(9000),
    ]) {
      expect(template.fill([value, "a"])).toBeInstanceOf(Rejection);
    }
    expect(urlTemplate("http://users/a/.{x}").fill(["."])).toBeInstanceOf(Rejection);
  });

  test("keeps its host, path and query whatever the text", () => {
    const unit = fc.constantFrom(..."./\\?#&=%@:; \r\n\t\0e2é😀", "\udc00", "%2e");
    const text = fc.string({ unit, minLength: 1, maxLength: 6 });
    fc.assert(
      fc.property(text, text, (id, site) => {
        const filled = template.fill([id, site]);
        fc.pre(typeof filled === "string");
        const url = new URL(filled);
        expect([url.origin, url.hash]).toEqual(["http://users:81", ""]);
        expect(url.pathname.split("/").map(decodeURIComponent)).toEqual(["", "v1", id, "plan"]);
        expect([...url.searchParams].flat()).toEqual(["site", site, "key", "1"]);
      }),
      { numRuns: 2000 },
    );
  });

  test.each([
    ["{scheme}://users/", /scheme, host or port/],
    ["http://{host}/", /scheme, host or port/],
    ["http://users{rest}", /scheme, host or port/],
    ["http://users:{port}/", /scheme, host or port/],
    ["http:///{host}/", /scheme, host or port/],
    ["ftp://users/{id}", /not an http/],
    ["http://users/{id", /brace/],
    ["http://users/{a + b}", /no path/],
    ["http://users/{}", /no path/],
    ["http://users/%2{id}", /escape/],
    ["http://users/#{id}", /never sent/],
    ["http://users/?{name}=1", /name of a parameter/],
  ])("refuses %s", (text, message) => {
    const parse = () => urlTemplate(`${text}&key=hunter2`);
    expect(parse).toThrow(ConfigError);
    expect(parse).toThrow(message);
    expect(parse).toThrow(/^ENRICH_URL: (?![^]*hunter2)/);
  });
});

describe("a look-up over HTTP", () => {
  function open(retryOn = ["timeout", "network", "429", "5xx"]) {
    const service = httpLookup({ headers: { "X-Key": "hunter2" }, retryOn });
    onEnd(() => service.close());
    return service;
  }

  test.each([
    [200, '\ufeff{"id":9007199254740993}', { kind: "found", value: { id: 9007199254740993n }, retryable: false }],
    [204, "", { kind: "found", value: null, retryable: false }],
    [404, "<html>", { kind: "found", value: null, retryable: false }],
    [200, "hunter2", { fault: "unknown", retryable: false }],
    [200, "too long", { fault: "request", retryable: false }],
    [302, "", { fault: "unknown", remedy: expect.stringContaining("redirect") }],
    [400, "hunter2", { fault: "request", retryable: false }],
    [401, "", { fault: "service", remedy: expect.stringContaining("ENRICH_HEADERS") }],
    [403, "", { fault: "service" }],
    [429, "", { fault: "unknown", retryable: true, retryAfterMs: 2000 }],
    [503, "hunter2", { fault: "unknown", retryable: true }],
  ])("reads %i %s", async (status, body, expected) => {
    const keys: unknown[] = [];
    const url = await serve((request, response) => {
      keys.push(request.headers["x-key"]);
      response.writeHead(status, { location: "/?hunter2", "retry-after": "2" });
      response.end(body === "too long" ? `"${"x".repeat(2 ** 20)}"` : body);
    });
    const outcome = await open().call(`${url}/?key=hunter2`, never);
    expect(outcome).toMatchObject(expected);
    expect(keys).toEqual(["hunter2"]);
    if (outcome.kind === "failed") expect(JSON.stringify(outcome)).not.toContain("hunter2");
  });

  test("retries what ENRICH_RETRY_ON names, and nothing else", async () => {
    const url = await serve((request, response) => {
      if (request.url === "/cut") response.write("{", () => request.socket.destroy());
      else response.writeHead(Number(request.url!.slice(1))).end("{}");
    });
    const service = open(["empty", "409"]);
    const outcomes = await Promise.all(
      ["200", "404", "409", "500", "cut"].map((path) => service.call(`${url}/${path}`, never)),
    );
    expect(outcomes.map(({ retryable }) => retryable)).toEqual([true, true, true, false, false]);
    expect(service.retriesTimeouts).toBe(false);
  });

  test("gives up only the bad keys of a service that fails, hangs and goes down", async () => {
    const random = seededRandom(7);
    let isDown = false;
    const url = await serve((request, response) => {
      const key = request.url!.slice(1);
      if (isDown) request.socket.destroy();
      else if (key.startsWith("bad") || random() < 0.3) response.writeHead(500).end();
      else if (random() > 0.05) response.end(JSON.stringify({ key }));
    });
    const options = { capacity: 20, timeoutMs: 300, cacheTtlMs: 0, retryDelayMs: 5, attempts: 3 };
    let [inFlight, peak] = [0, 0];
    const service = open();
    const call = (address: string, signal: AbortSignal) => {
      peak = Math.max(peak, ++inFlight);
      return service.call(address, signal).finally(() => inFlight--);
    };
    const enricher = new Enricher(
      { ...service, call },
      systemClock,
      { ...options, order: "ordered", retry: "fixed" },
      {
        changed: () => undefined,
        crashed: (error) => expect.unreachable(String(error)),
      },
    );
    onEnd(() => enricher.close());
    const keys = Array.from({ length: 300 }, (_, at) => (at % 100 === 99 ? `bad${at}` : `good${at}`));
    const results: LookupResult[] = [];
    const ask = (some: string[]) =>
      some.forEach((key) => enricher.request(key, `${url}/${key}`, (result) => results.push(result)));
    ask(keys.slice(0, 200));
    await until(() => results.length > 0);
    isDown = true;
    ask(keys.slice(200));
    await until(() => enricher.problem?.message.includes("cannot be reached"));
    isDown = false;
    await until(() => results.length === keys.length, { timeoutMs: 150_000 });
    expect(results.map((result) => (result.kind === "found" ? result.value : "failed"))).toEqual(
      keys.map((key) => (key.startsWith("bad") ? "failed" : { key })),
    );
    expect(peak).toBe(20);
  }, 180_000);
});
