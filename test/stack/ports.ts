import { randomInt } from "node:crypto";
import { createServer } from "node:net";

export const LOOPBACK = "127.0.0.1";

// Both ranges lie below the ports that the system hands out, so no connection takes one while its server is down.
const SERVER_PORTS = [20_000, 32_000] as const;
const PROXY_PORTS = [18_200, 20_000] as const;

const given = new Set<number>();

/** A loopback port for a server. */
export function freePort(): Promise<number> {
  return pickPort(SERVER_PORTS);
}

/** A loopback port that `freePort` never gives out, for a proxy that comes and goes. */
export function reservePort(): Promise<number> {
  return pickPort(PROXY_PORTS);
}

async function pickPort([from, to]: readonly [number, number]): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(from, to);
    if (given.has(port)) continue;
    given.add(port);
    if (await canListen(port)) return port;
  }
  throw new Error(`Found no free port on ${LOOPBACK} between ${from} and ${to}.`);
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(false));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}
