import { expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { Registry } from "../../../src/connectors/registry/client.js";
import { send } from "../../../src/connectors/http/http.js";
import { never, serve } from "../influx/http-server.js";

test("a body is bounded, and with a bound of 0 not waited for", async () => {
  const url = new URL(await serve((_, response) => response.write("endless")));
  for (const replyBytesMax of [0, 3]) {
    expect(await send(url, { headers: {}, replyBytesMax }, never)).toMatchObject({ status: 200, body: undefined });
  }
});

test("the schema registry's redirects are followed, and its login stays with its origin", async () => {
  const logins: unknown[] = [];
  const other = await serve(({ headers }, response) =>
    response.end('{"schema":"x"}', () => logins.push(headers.authorization)),
  );
  const url = await serve(({ url, headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(307, { location: url === "/moved" ? other : "/moved" }).end();
  });
  const registry = new Registry(
    { url, username: "u", password: "p" },
    { clock: systemClock, problem: () => undefined },
  );
  expect(await registry.schema(1, undefined, never)).toMatchObject({ text: "x" });
  expect(logins).toEqual([`Basic ${btoa("u:p")}`, `Basic ${btoa("u:p")}`, undefined]);
});
