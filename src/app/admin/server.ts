import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { type AddressInfo, isIPv6, type Socket } from "node:net";
import { systemClock } from "../../base/clock.js";
import { ConfigError, isSystemError } from "../../base/errors.js";
import { definitionsOf } from "../../config/definitions.js";
import type { Service } from "../service/service.js";
import { Monitor, SAMPLE_MS } from "./monitor/monitor.js";
import { explainerOf } from "./results/explainer.js";
import { LatestResults } from "./results/latest-results.js";
import { answer } from "./routes.js";

const CONNECTIONS_MAX = 256;
const REQUEST_TIMEOUT_MS = 10_000;
const EVERY_ANSWER = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

/** Serves the status page, the probes and the metrics. `given` names the settings that are not there by default. */
export async function serve(service: Service, given: ReadonlySet<string>): Promise<{ close(): Promise<void> }> {
  const { settings, input, log } = service.options;
  const { httpHost: host, httpPort } = settings;
  const job = input === "-" ? "standard input" : (input ?? String(settings.kafkaGroupId));
  const monitor = new Monitor(
    job,
    () => service.replica.status(),
    systemClock,
    (chore) => service.alerts.isRaised(chore),
  );
  const results = settings.adminToken === undefined ? undefined : new LatestResults(definitionsOf(settings));
  const explainer = results && explainerOf(service);
  const site = { service, monitor, results, explainer };
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (request, response) => {
    void answer(request, site).then(({ status, headers, body }) =>
      response.writeHead(status, { ...EVERY_ANSWER, ...headers }).end(body),
    );
  });
  limitConnections(server);

  if (!(await listen(server, host, Number(httpPort)))) {
    const taken = `${httpPort} is in use on ${host}`;
    if (given.has("HTTP_PORT")) {
      const message = `${taken}. Give another port, 0 for a free one, or off.`;
      throw new ConfigError([{ setting: "HTTP_PORT", message }]);
    }
    log.warn({}, `Port ${taken}, so this replica takes a free one. HTTP_PORT chooses another.`);
    await listen(server, host, 0);
  }
  const { port } = server.address() as AddressInfo;
  log.info({ port }, `The status page is at ${urlOf(host, port)}`);

  service.listen((event) => monitor.hear(event));
  service.listen((event) => event.kind === "written" && results?.add(event.lines, event.queries));
  const sampler = setInterval(() => {
    monitor.sample();
    results?.read();
  }, SAMPLE_MS);
  return {
    async close() {
      clearInterval(sampler);
      await new Promise((resolve) => server.close(resolve).closeAllConnections());
      await explainer?.close();
    },
  };
}

/** At the limit, the connection that has gone longest without a whole request gives way, so a probe is always heard. */
function limitConnections(server: Server): void {
  const byLastUse = new Set<Socket>();
  server.on("connection", (socket) => {
    byLastUse.add(socket.once("close", () => byLastUse.delete(socket)));
    if (byLastUse.size <= CONNECTIONS_MAX) return;
    const [idlest] = byLastUse;
    byLastUse.delete((idlest as Socket).destroy());
  });
  server.on("request", ({ socket }) => {
    if (byLastUse.delete(socket)) byLastUse.add(socket);
  });
}

/** Says whether the port was free. */
async function listen(server: Server, host: string, port: number): Promise<boolean> {
  try {
    await once(server.listen(port, host), "listening");
    return true;
  } catch (error) {
    if (!isSystemError(error)) throw error;
    if (error.code === "EADDRINUSE") return false;
    throw new ConfigError([
      error.code === "EACCES"
        ? { setting: "HTTP_PORT", message: `this user may not listen on ${port}. Give a port above 1023.` }
        : { setting: "HTTP_HOST", message: `cannot listen on ${host} (${error.code}). Give 127.0.0.1 or 0.0.0.0.` },
    ]);
  }
}

function urlOf(host: string, port: number): string {
  if (host === "0.0.0.0" || host === "::") return `http://localhost:${port}/`;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}/`;
}
