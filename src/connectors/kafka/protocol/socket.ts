import net from "node:net";
import tls from "node:tls";
import { newFrame } from "./frames.js";
import type { KafkaOptions } from "./options.js";

export interface Address {
  readonly host: string;
  readonly port: number;
}

export function addressName({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function parseAddress(text: string): Address {
  const [, host = text, port = "9092"] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(text) ?? [];
  return { host, port: Number(port) };
}

/** Above the 100 MiB that a broker takes in one request by default, and so above any batch that it holds. */
const FRAME_BYTES_MAX = 128 * 1024 * 1024;
const LENGTH_BYTES = 4;
const KEEP_ALIVE_MS = 30_000;

interface Listener {
  /** Some bytes have arrived. */
  progress(): void;
  /** A whole response, with its length in front. */
  frame(frame: Buffer): void;
  /** The peer does not speak Kafka's protocol. */
  garbage(): void;
}

/** Has the socket read each response straight into one buffer of its size, so that it is never copied. */
function framing(listener: Listener): net.OnReadOpts {
  const prefix = Buffer.alloc(LENGTH_BYTES);
  let target: Buffer = prefix;
  let filled = 0;
  return {
    buffer: () => target.subarray(filled),
    callback(count) {
      listener.progress();
      filled += count;
      if (filled < target.length) return true;
      if (target !== prefix) {
        const frame = target;
        [target, filled] = [prefix, 0];
        listener.frame(frame);
        return true;
      }
      const length = prefix.readInt32BE();
      if (length < LENGTH_BYTES || length > FRAME_BYTES_MAX) {
        filled = 0;
        listener.garbage();
        return false;
      }
      target = newFrame(LENGTH_BYTES + length);
      prefix.copy(target);
      return true;
    },
  };
}

export function dial({ host, port }: Address, ssl: KafkaOptions["ssl"], listener: Listener): net.Socket {
  const options = { host, port, onread: framing(listener) };
  const servername = net.isIP(host) === 0 ? host : undefined;
  const socket = ssl === undefined ? net.connect(options) : tls.connect({ ...options, ...ssl, servername });
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
}
