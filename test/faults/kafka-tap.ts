// A proxy that knows where Kafka's requests and replies begin and end, so that a fault can strike at one of them.
import { once } from "node:events";
import { type AddressInfo, type Socket, connect, createServer } from "node:net";
import type { ProxyRoute } from "../stack/index.js";
import { LOOPBACK } from "../stack/ports.js";
import { KAFKA_API, onEnd } from "../support/index.js";
import { onFreeRoute } from "../support/kafka-proxy.js";

export interface Exchange {
  readonly apiKey: number;
  readonly request: Buffer;
  /** Nothing, if the connection broke first. */
  readonly reply: Promise<Buffer | undefined>;
}

export type Match = (exchange: Exchange, frame: Buffer) => boolean;

/** A request or a reply that the tap keeps back, with all that follows it on its connection. */
export interface Held {
  /** Lets it go on, even if its sender has gone, and gives the broker's reply. */
  pass(): Promise<Buffer | undefined>;
  /** Lets this share of its bytes through, and breaks the connection. */
  cut(share?: number): void;
  /** Breaks the connection for the client alone. */
  cutClient(): void;
}

export type Side = "request" | "reply";

interface Trap {
  readonly side: Side;
  readonly match: Match;
  readonly spring: (held: Held) => void;
}

/** After its size, the request's number and the quota's pause. */
export const END_TXN_ERROR_AT = 12;

/** Matches requests of one kind that have all these texts in them, such as a topic's name. */
export function requestOf(api: keyof typeof KAFKA_API, ...naming: string[]): Match {
  return ({ apiKey, request }) => apiKey === KAFKA_API[api] && naming.every((text) => request.includes(text));
}

/** One client's only way to Kafka. It is closed when the test ends. */
export class KafkaTap {
  /** For KAFKA_BROKERS. */
  readonly brokers: string[] = [];
  /** Is told of each transaction that Kafka commits, whether or not the client hears of it. */
  onCommit: ((request: Buffer) => void) | undefined;
  /** May overwrite bytes of a request or a reply before it passes. */
  change: ((side: Side, exchange: Exchange, frame: Buffer) => void) | undefined;
  readonly #renames: [from: Buffer, to: Buffer][] = [];
  readonly #traps = new Set<Trap>();
  readonly #clients = new Set<Socket>();
  #stall: { readonly match: Match; readonly over: Promise<void> } | undefined;
  #refusing = false;

  /** On a port that the broker itself advertises. Such ports are few, so it may have to wait for one. */
  static async advertised(routes: readonly ProxyRoute[]): Promise<KafkaTap> {
    const tap = new KafkaTap();
    await onFreeRoute(routes, ({ proxyPort, brokerPort }) => tap.#listen(proxyPort, LOOPBACK, brokerPort));
    return tap;
  }

  /** On ports of its own, which it puts in place of the brokers' in their replies. There can be any number of these. */
  static async before(brokers: readonly string[]): Promise<KafkaTap> {
    const tap = new KafkaTap();
    for (const { hostname, port } of brokers.map((broker) => new URL(`tcp://${broker}`))) {
      const ownPort = await tap.#listen(0, hostname, Number(port));
      tap.#renames.push([addressBytes(hostname, Number(port)), addressBytes(hostname, ownPort)]);
    }
    return tap;
  }

  /** Keeps back the next request that matches, or the reply to it. */
  hold(side: Side, match: Match): Promise<Held> {
    return new Promise((spring) => this.#traps.add({ side, match, spring }));
  }

  /** Keeps back every request that matches, until the function that it returns is called. They then arrive late. */
  stall(match: Match): () => void {
    let end!: () => void;
    this.#stall = { match, over: new Promise((resolve) => (end = resolve)) };
    return () => {
      this.#stall = undefined;
      end();
    };
  }

  /** Breaks every connection, open or yet to come, until the function that it returns is called. */
  refuse(): () => void {
    this.#refusing = true;
    for (const client of this.#clients) client.destroy();
    return () => void (this.#refusing = false);
  }

  async #listen(port: number, brokerHost: string, brokerPort: number): Promise<number> {
    const listener = createServer({ noDelay: true }, (client) => {
      if (this.#refusing) client.destroy();
      else this.#join(client, connect({ host: brokerHost, port: brokerPort, noDelay: true }));
    });
    await once(listener.listen(port, LOOPBACK), "listening");
    onEnd(() => {
      this.refuse();
      return new Promise((resolve) => listener.close(resolve));
    });
    const { port: ownPort } = listener.address() as AddressInfo;
    this.brokers.push(`${LOOPBACK}:${ownPort}`);
    return ownPort;
  }

  #join(client: Socket, broker: Socket): void {
    this.#clients.add(client);
    // A broker answers a connection's requests in their order.
    const unanswered: (Exchange & { settle(reply?: Buffer): void })[] = [];
    let [requests, replies] = [Promise.resolve(), Promise.resolve()];
    onFrames(client, (request) => {
      let settle!: (reply?: Buffer) => void;
      const reply = new Promise<Buffer | undefined>((resolve) => (settle = resolve));
      const exchange = { apiKey: request.readInt16BE(4), request, reply, settle };
      unanswered.push(exchange);
      if (broker.destroyed) settle();
      requests = requests.then(() => this.#carry("request", exchange, request, { client, broker }));
    });
    onFrames(broker, (reply) => {
      const exchange = unanswered.shift()!;
      exchange.settle(reply);
      if (exchange.apiKey === KAFKA_API.endTxn && reply.readInt16BE(END_TXN_ERROR_AT) === 0) {
        this.onCommit?.(exchange.request);
      }
      this.#rename(exchange, reply);
      replies = replies.then(() => this.#carry("reply", exchange, reply, { client, broker }));
    });
    client.on("close", () => {
      this.#clients.delete(client);
      // What the client sent before it went still arrives.
      void Promise.all(unanswered.map(({ reply }) => reply)).then(() => broker.destroy());
    });
    broker.on("close", () => {
      for (const exchange of unanswered) exchange.settle();
      void replies.then(() => client.destroySoon());
    });
  }

  async #carry(side: Side, exchange: Exchange, frame: Buffer, ends: { client: Socket; broker: Socket }): Promise<void> {
    const to = side === "request" ? ends.broker : ends.client;
    this.change?.(side, exchange, frame);
    if (side === "request" && this.#stall?.match(exchange, frame)) await this.#stall.over;
    const trap = [...this.#traps].find((each) => each.side === side && each.match(exchange, frame));
    if (trap === undefined) return void to.write(frame);
    this.#traps.delete(trap);
    return new Promise((goOn) => {
      trap.spring({
        pass() {
          to.write(frame);
          goOn();
          return exchange.reply;
        },
        cut(share = 0) {
          to.write(frame.subarray(0, Math.floor(frame.length * share)));
          for (const socket of Object.values(ends)) socket.destroySoon();
          goOn();
        },
        cutClient: () => void ends.client.destroy(),
      });
    });
  }

  #rename({ apiKey }: Exchange, reply: Buffer): void {
    if (apiKey !== KAFKA_API.metadata && apiKey !== KAFKA_API.findCoordinator) return;
    for (const [from, to] of this.#renames) {
      const at = reply.indexOf(from);
      if (at >= 0) to.copy(reply, at);
    }
  }
}

/** As every version of those replies has it: the host's text, then the port in four bytes. */
function addressBytes(host: string, port: number): Buffer {
  return Buffer.concat([Buffer.from(host), Buffer.from([0, 0, port >> 8, port & 0xff])]);
}

/** A frame is its size in four bytes, and then that many. A socket's error shows as its closing. */
function onFrames(socket: Socket, take: (frame: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  socket.on("error", () => undefined);
  socket.on("data", (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    for (let size; rest.length >= 4 && rest.length >= (size = 4 + rest.readUInt32BE(0)); rest = rest.subarray(size)) {
      take(rest.subarray(0, size));
    }
  });
}
