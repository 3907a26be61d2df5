import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { expect, it } from "vitest";
import { onEnd, startProxy, until } from "./index.js";

/** A proxy before a server that echoes. */
async function setUp() {
  const server = { received: "" };
  const listener = createServer((socket) => {
    socket.on("error", () => undefined).on("data", (chunk) => (server.received += String(chunk)));
    socket.pipe(socket);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  onEnd(() => listener.close());
  const proxy = await startProxy((listener.address() as AddressInfo).port);

  function send(text: string) {
    const socket = connect(proxy.port, "127.0.0.1");
    const client = { socket, received: "" };
    socket.on("error", () => undefined).on("data", (chunk) => (client.received += String(chunk)));
    socket.write(text);
    return client;
  }
  return { server, proxy, send };
}

it.each([{ kind: "pass" }, { kind: "latency", delayMs: 5 }, { kind: "trickle", bytes: 10_000, everyMs: 1 }] as const)(
  "%j delivers every byte in order, and then the end",
  async (fault) => {
    const { proxy, send } = await setUp();
    proxy.set(fault);
    const text = Array.from({ length: 50_000 }, (_, index) => index).join();
    const client = send(text);
    await once(client.socket.end(), "close");
    expect(client.received).toBe(text);
  },
);

it.each([
  ["refuse", ""],
  ["swallow", "12345678"],
] as const)("%s cuts the client off, and the server gets %j", async (fault, received) => {
  const { server, proxy, send } = await setUp();
  proxy.set(fault);
  const client = send("12345678");
  await until(() => client.socket.closed);
  expect([server.received, client.received]).toEqual([received, ""]);
});

it("hang holds a request, and delivers it late", async () => {
  const { server, proxy, send } = await setUp();
  proxy.set("hang");
  const seen = new Promise<void>((resolve) => (proxy.onClientData = () => void resolve()));
  send("zombie").socket.end();
  await seen;
  expect(server.received).toBe("");

  proxy.set("pass");
  await until(() => server.received === "zombie");
});

it("a hook resets the connection that it chooses, and no other", async () => {
  const { server, proxy, send } = await setUp();
  proxy.onClientData = (chunk) => (chunk.includes("commit") ? { kind: "reset" } : undefined);
  const [chosen, other] = [send("commit"), send("fetch")];
  await until(() => chosen.socket.closed && other.received === "fetch");
  expect(server.received).not.toContain("commit");
  expect(other.socket.closed).toBe(false);
});
