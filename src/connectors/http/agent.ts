import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import type { Duplex } from "node:stream";

interface Connecting {
  createConnection(options: object, ...rest: unknown[]): Duplex;
}

/** A pool of connections for `http:` or `https:`, whose requests may be aborted at any moment. `ca` is asked for each. */
export function keepAliveAgent(protocol: string, ca?: () => string | undefined): HttpAgent {
  const agent = protocol === "https:" ? new HttpsAgent({ keepAlive: true }) : new HttpAgent({ keepAlive: true });
  const connecting = agent as unknown as Connecting;
  const connect = connecting.createConnection.bind(agent);
  // Node raises the abort of a request whose reply is whole but unread on a socket that nobody listens to any more,
  // which would end the process. A request in progress has a listener of its own, and still hears of every error.
  connecting.createConnection = (options, ...rest) =>
    connect({ ...options, ca: ca?.() }, ...rest).on("error", () => undefined);
  return agent;
}
