/** The one file that reaches into kafkajs's private modules, which is why its version is pinned. */
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type { Log } from "../../../base/log.js";
import { bearerLogin } from "./bearer.js";
import type { Broker } from "./broker.js";
import {
  type Circumstances,
  connectionFault,
  fromKafkajs,
  isKafkajsError,
  KafkaFault,
  type Provenance,
} from "./faults.js";
import type { KafkaOptions } from "./options.js";
import { type Address, addressName, dial } from "./socket.js";
import { Reader, Writer } from "./wire.js";

interface PrivateBroker extends Broker {
  versions: Partial<Record<number, { minVersion: number; maxVersion: number }>> | null;
  connect(): Promise<void>;
}

interface Connection {
  chunks: Buffer[];
  requestQueue: {
    pending: unknown[];
    throttledUntil: number;
    scheduleCheckPendingRequests(): void;
    maybeThrottle(delayMs: number): void;
  };
  processData(frame: Buffer): void;
  send(exchange: { request: object; response: object }): Promise<{ payload: Buffer }>;
}

const load = createRequire(import.meta.url);
const KafkajsBroker = load("kafkajs/src/broker/index.js") as new (options: object) => PrivateBroker;
const Pool = load("kafkajs/src/network/connectionPool.js") as new (options: object) => {
  pool: [Connection, Connection];
};
const Encoder = load("kafkajs/src/protocol/encoder.js") as new () => object;

/** A request that Weir encodes and decodes itself. */
export interface Request<Answer> {
  readonly apiKey: number;
  readonly version: number;
  readonly flexible?: boolean;
  /** How long the broker may hold it on purpose. */
  readonly heldMs?: number;
  write(writer: Writer): void;
  /** Calls `throttle` with the pause that the broker's quota asks for. */
  read(reader: Reader, throttle: (delayMs: number) => void): Answer;
}

/** A broker that owes an answer and sends nothing for this long is taken for lost. */
const SILENCE_MS_MAX = 10_000;

/** kafkajs's own debug lines hold whole answers, those of a SASL exchange too, so they are left out. */
function kafkajsLogger(log: Log): object {
  const forward = (message: string): void => log.debug({ from: "kafkajs" }, message);
  const logger = { error: forward, warn: forward, info: forward, debug: () => undefined, namespace: () => logger };
  return logger;
}

function kafkajsSasl(sasl: KafkaOptions["sasl"]): object | undefined {
  // kafkajs adds to what it is given. Unlike a copy, this still has a rotated password when a session is renewed.
  if (sasl?.mechanism !== "oauthbearer") return sasl && (Object.create(sasl) as object);
  return { mechanism: sasl.mechanism, authenticationProvider: bearerLogin(sasl.token) };
}

/** One connection to one broker. It never retries or reconnects: once broken, it fails every call and is replaced. */
export class Link {
  readonly #broker: PrivateBroker;
  readonly #connection: Connection;
  readonly #address: Address;
  readonly #options: KafkaOptions;
  readonly #provenance: Provenance;
  readonly #waiting = new Set<(fault: KafkaFault) => void>();
  #stage: Circumstances["stage"] = "dialling";
  #socket: Socket | undefined;
  #opening: Promise<void> | undefined;
  #fault: KafkaFault | undefined;
  #heardAtMs = 0;
  /** Until when a request that is under way may rightly keep the connection silent. */
  #heldUntilMs = 0;

  constructor(address: Address, provenance: Provenance, options: KafkaOptions) {
    this.#address = address;
    this.#provenance = provenance;
    this.#options = options;
    const logger = kafkajsLogger(options.log);
    const connectionPool = new Pool({
      ...address,
      logger,
      clientId: "weir",
      sasl: kafkajsSasl(options.sasl),
      socketFactory: ({ onConnect }: { onConnect: () => void }) => this.#dial(onConnect),
      connectionTimeout: 2 * SILENCE_MS_MAX,
      // kafkajs would look for overdue requests ten times a second, and keep the dead connection.
      enforceRequestTimeout: false,
    });
    this.#connection = connectionPool.pool[1] = connectionPool.pool[0];
    this.#broker = new KafkajsBroker({ connectionPool, logger, allowAutoTopicCreation: false });

    // Left alone, the queue re-arms this timer about every millisecond while it is empty.
    const queue = this.#connection.requestQueue;
    const schedule = queue.scheduleCheckPendingRequests.bind(queue);
    queue.scheduleCheckPendingRequests = () => {
      if (queue.pending.length > 0) schedule();
    };
  }

  get broken(): boolean {
    return this.#fault !== undefined;
  }

  /** Connects and logs in, once. */
  async open(): Promise<this> {
    this.#opening ??= this.#watch(() => this.#broker.connect(), 0);
    try {
      await this.#opening;
      if (this.#stage === "connected") this.#stage = "greeted";
      return this;
    } finally {
      if (this.#stage === "dialling" || this.#stage === "connected") this.close();
    }
  }

  supports(apiKey: number, version: number): boolean {
    const range = this.#broker.versions?.[apiKey];
    return range !== undefined && range.minVersion <= version && version <= range.maxVersion;
  }

  async call<Answer>(ask: (broker: Broker) => Promise<Answer>, heldMs = 0): Promise<Answer> {
    const answer = await this.#watch(() => ask(this.#broker), heldMs);
    this.#stage = "working";
    return answer;
  }

  async send<Answer>(request: Request<Answer>): Promise<Answer> {
    const { apiKey, version, flexible = false } = request;
    if (!this.supports(apiKey, version)) {
      const message =
        `the broker lacks version ${version} of request ${apiKey}. Weir needs Kafka 2.4 or later. Azure Event Hubs is ` +
        "unsupported, since it offers only older versions: mirror its topics into a Kafka cluster.";
      throw new KafkaFault("lasting", message);
    }
    // kafkajs knows only the old headers, so a flexible header's tagged fields travel with the body.
    const writer = new Writer(flexible).tags();
    request.write(writer);
    const body = writer.tags().finish();
    // An encoder that holds the body itself, which `writeBuffer` would copy.
    const encode = (): unknown => Object.assign(new Encoder(), { buf: body, offset: body.length });
    const exchange = {
      request: { apiKey, apiVersion: version, apiName: `Request ${apiKey}`, encode },
      response: { decode: (payload: Buffer) => ({ payload }), parse: (decoded: unknown) => decoded },
    };
    const { payload } = await this.call(() => this.#connection.send(exchange), request.heldMs);
    const reader = new Reader(payload, flexible);
    reader.skipTags();
    return request.read(reader, (delayMs) => this.#connection.requestQueue.maybeThrottle(delayMs));
  }

  close(): void {
    this.#break("the connection was closed");
  }

  /** Settles as `work` does, unless the connection breaks or falls silent first. */
  async #watch<Answer>(work: () => Promise<Answer>, heldMs: number): Promise<Answer> {
    if (this.#fault !== undefined) throw this.#fault;
    const startMs = Date.now();
    this.#heldUntilMs = Math.max(this.#waiting.size > 0 ? this.#heldUntilMs : 0, startMs + heldMs);
    const check = (): void => {
      const quietSinceMs = Math.max(this.#heardAtMs, this.#heldUntilMs, this.#connection.requestQueue.throttledUntil);
      const leftMs = quietSinceMs + SILENCE_MS_MAX - Date.now();
      if (leftMs > 0) timer = setTimeout(check, leftMs);
      else this.#break(`no answer in ${SILENCE_MS_MAX / 1000} s`);
    };
    let timer = setTimeout(check, SILENCE_MS_MAX);
    let fail!: (fault: KafkaFault) => void;
    try {
      return await new Promise<Answer>((resolve, reject) => {
        this.#waiting.add((fail = reject));
        work().then(resolve, reject);
      });
    } catch (error) {
      if (isKafkajsError(error)) throw fromKafkajs(error);
      throw error;
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(fail);
    }
  }

  #dial(onConnect: () => void): Socket {
    if (this.#fault !== undefined) throw this.#fault;
    const { ssl } = this.#options;
    try {
      this.#socket = dial(this.#address, ssl, {
        progress: () => (this.#heardAtMs = Date.now()),
        garbage: () => this.#break("its answer is not Kafka's"),
        frame: (frame) => {
          // With the empty rest of the last frame in its list, kafkajs would copy this one to join the two.
          this.#connection.chunks = [];
          this.#connection.processData(frame);
        },
      });
    } catch (error) {
      // A key, a certificate or a port that Node cannot use.
      if (error instanceof Error && "code" in error) this.#break(error);
      throw error;
    }
    return this.#socket
      .once("connect", () => (this.#stage = "connected"))
      .once(ssl === undefined ? "connect" : "secureConnect", onConnect)
      .on("error", (error) => this.#break(error))
      .on("end", () => this.#break("it closed the connection"));
  }

  #break(what: Error | string): void {
    if (this.#fault !== undefined) return;
    const { ssl, sasl } = this.#options;
    this.#fault = connectionFault(what, {
      address: addressName(this.#address),
      ...this.#provenance,
      tls: ssl !== undefined,
      sasl: sasl !== undefined,
      stage: this.#stage === "connected" && this.#broker.versions !== null ? "greeted" : this.#stage,
    });
    for (const fail of this.#waiting) fail(this.#fault);
    // An error makes kafkajs drop its requests and its timers.
    this.#socket?.destroy(this.#fault);
  }
}
