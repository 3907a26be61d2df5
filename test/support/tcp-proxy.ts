import { once } from "node:events";
import { type AddressInfo, type Socket, connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { LOOPBACK } from "../stack/ports.js";
import { onEnd } from "./cleanup.js";

export type Fault =
  | { readonly kind: "pass" }
  /** Resets the open connections, and each new one before a byte has passed. */
  | { readonly kind: "refuse" }
  /** Passes the first half of what the client sends next, then resets both sides. */
  | { readonly kind: "reset" }
  /** Passes requests. When the server replies, the client gets a reset instead; with `silent`, nothing, ever. */
  | { readonly kind: "swallow"; readonly silent?: boolean }
  /** Holds all bytes, both ways, until another fault is set. They then arrive late, even if their sender has gone. */
  | { readonly kind: "hang" }
  /** Passes replies a few bytes at a time. */
  | { readonly kind: "trickle"; readonly bytes: number; readonly everyMs: number }
  /** Passes each connection's requests at this rate. */
  | { readonly kind: "throttle"; readonly bytesPerSecond: number }
  /** Delays each chunk, both ways. */
  | { readonly kind: "latency"; readonly delayMs: number };

/** Sees a client's bytes before they pass. A fault that it returns holds for that connection, until the next `set`. */
export type ClientHook = (chunk: Buffer, connectionId: number) => Fault | undefined;

interface Link {
  readonly id: number;
  readonly client: Socket;
  readonly server: Socket;
  fault: Fault | undefined;
  isMuted: boolean;
}

/** Starts a proxy to a port or `host:port`, on a free loopback port by default. It is closed when the test ends. */
export async function startProxy(target: number | string, port = 0): Promise<TcpProxy> {
  const { hostname, port: targetPort } = new URL(`tcp://${typeof target === "number" ? `${LOOPBACK}:` : ""}${target}`);
  const proxy = new TcpProxy(hostname, Number(targetPort));
  await proxy.listen(port);
  onEnd(() => proxy.close());
  return proxy;
}

/** Starts a proxy to a plain HTTP server, and gives the `url` to use in place of that server's. */
export async function startUrlProxy(url: string): Promise<TcpProxy & { readonly url: string }> {
  const { hostname, port, pathname } = new URL(url);
  const proxy = await startProxy(`${hostname}:${port || 80}`);
  return Object.assign(proxy, { url: `http://${proxy.address}${pathname.replace(/\/$/, "")}` });
}

export class TcpProxy {
  port = 0;
  /** How many connections have come, refused ones included. */
  connections = 0;
  onClientData: ClientHook | undefined;

  #fault: Fault = { kind: "pass" };
  #waiting: (() => void)[] = [];
  readonly #links = new Set<Link>();
  readonly #listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.#accept(client));

  constructor(
    private readonly targetHost: string,
    private readonly targetPort: number,
  ) {}

  get address(): string {
    return `${LOOPBACK}:${this.port}`;
  }

  async listen(port: number): Promise<void> {
    await once(this.#listener.listen(port, LOOPBACK), "listening");
    this.port = (this.#listener.address() as AddressInfo).port;
  }

  /** Sets the fault of every connection, open or yet to come. */
  set(fault: Fault | "pass" | "refuse" | "reset" | "swallow" | "hang"): void {
    this.#fault = typeof fault === "string" ? { kind: fault } : fault;
    for (const link of this.#links) link.fault = undefined;
    if (this.#fault.kind === "refuse") this.cutConnections();
    for (const wake of this.#waiting.splice(0)) wake();
  }

  /** Resets the open connections, and leaves new ones alone. */
  cutConnections(): void {
    for (const link of this.#links) this.#cut(link);
  }

  async close(): Promise<void> {
    this.set("refuse");
    await new Promise((resolve) => this.#listener.close(resolve));
  }

  #accept(client: Socket): void {
    const id = ++this.connections;
    if (this.#fault.kind === "refuse") return reset(client.on("error", () => undefined));
    const server = connect({ host: this.targetHost, port: this.targetPort, allowHalfOpen: true, noDelay: true });
    const link: Link = { id, client, server, fault: undefined, isMuted: false };
    this.#links.add(link);
    const directions = [this.#pump(link, client, server), this.#pump(link, server, client)];
    void Promise.all(directions).then(() => this.#links.delete(link));
  }

  /** Forwards one direction in order, its end included, and reads no faster than it forwards. */
  #pump(link: Link, from: Socket, to: Socket): Promise<void> {
    let queue = Promise.resolve();
    const enqueue = (step: () => unknown) => (queue = queue.then(async () => void (await step())));
    from.on("data", (chunk: Buffer) => {
      from.pause();
      if (from === link.client) link.fault = this.onClientData?.(chunk, link.id) ?? link.fault;
      void enqueue(() => this.#forward(link, chunk, to).then(() => from.resume()));
    });
    from.on("end", () => void enqueue(() => to.end()));
    from.on("error", () => void enqueue(() => reset(to)));
    return new Promise((resolve) => from.on("close", () => resolve(queue)));
  }

  async #forward(link: Link, chunk: Buffer, to: Socket): Promise<void> {
    const isReply = to === link.client;
    while (chunk.length > 0 && !to.destroyed && !(isReply && link.isMuted)) {
      const fault = link.fault ?? this.#fault;
      if (fault.kind === "hang") {
        await new Promise<void>((wake) => this.#waiting.push(wake));
      } else if (fault.kind === "refuse") {
        return this.#cut(link);
      } else if (fault.kind === "reset" && !isReply) {
        await write(to, chunk.subarray(0, chunk.length >> 1));
        return this.#cut(link);
      } else if (fault.kind === "swallow" && isReply) {
        if (!fault.silent) return this.#cut(link);
        link.isMuted = true;
      } else if (fault.kind === "trickle" && isReply) {
        await write(to, chunk.subarray(0, fault.bytes));
        chunk = chunk.subarray(fault.bytes);
        await sleep(fault.everyMs);
      } else {
        if (fault.kind === "throttle" && !isReply) await sleep((1000 * chunk.length) / fault.bytesPerSecond);
        if (fault.kind === "latency") await sleep(fault.delayMs);
        return write(to, chunk);
      }
    }
  }

  #cut({ client, server }: Link): void {
    reset(client);
    reset(server);
  }
}

/** A failed write shows as the socket's own error. */
function write(socket: Socket, bytes: Buffer): Promise<void> {
  return new Promise((resolve) => socket.write(bytes, () => resolve()));
}

function reset(socket: Socket): void {
  if (socket.destroyed) return;
  // Only a connection that is fully open can be reset.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}
