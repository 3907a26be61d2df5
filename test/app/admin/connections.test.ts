import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { expect, it } from "vitest";
import { serve } from "../../../src/app/admin/server.js";
import type { Service } from "../../../src/app/service/service.js";
import { silentLog } from "../../../src/base/log.js";
import { onEnd, until } from "../../support/index.js";

const PROBE = "GET /healthz HTTP/1.1\r\nHost: weir\r\n\r\n";

/** The server of a job of which only the probe is asked. Gives a way to connect to it. */
async function startServer() {
  let port = 0;
  const log = { ...silentLog, info: (fields: { port: number }) => (port = fields.port) };
  const options = { settings: { httpHost: "127.0.0.1", httpPort: 0 }, log };
  const service = { options, listen: () => undefined, replica: { status: () => ({ role: "standby" }) } };
  const server = await serve(service as unknown as Service, new Set());
  onEnd(() => server.close());
  return async () => {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect");
    return socket.on("error", () => undefined).resume();
  };
}

async function probe(socket: Socket) {
  socket.write(PROBE);
  const [answer] = await Promise.race([once(socket, "data"), once(socket, "close")]);
  return String(answer).split("\r\n")[0];
}

it.each<[string, (socket: Socket) => unknown]>([
  ["nothing", () => undefined],
  ["half a request", (socket) => socket.write(PROBE.slice(0, 30))],
  ["a request without its body", (socket) => socket.write(PROBE.replace("Host", "Content-Length: 9\r\nHost"))],
  ["one request", probe],
])("connections that have sent %s give way to a probe, and to one that is in use", async (_, send) => {
  const open = await startServer();
  const inUse = await open();
  const idle: Socket[] = [];
  while (idle.length < 300) {
    idle.push(await open());
    await send(idle.at(-1)!);
    if (idle.length % 50 === 0) expect(await probe(inUse)).toBe("HTTP/1.1 200 OK");
  }
  expect(await probe(await open())).toBe("HTTP/1.1 200 OK");
  await until(() => idle.filter(({ closed }) => !closed).length <= 254, { what: "the idle connections to close" });
  expect(idle.at(-1)!.closed).toBe(false);
});
