import { once } from "node:events";
import { createServer } from "node:http";
import { isSystemError } from "../errors.js";
import type { Service } from "../service/service.js";

export async function serve(service: Service, _given: ReadonlySet<string>): Promise<{ close(): Promise<void> }> {
  const { httpPort, httpHost } = service.options.settings;
  const server = createServer((request, response) => response.writeHead(request.url === "/healthz" ? 200 : 404).end());
  await once(server.listen(Number(httpPort), httpHost), "listening").catch((error: unknown) => {
    if (!isSystemError(error, "EADDRINUSE")) throw error;
  });
  return { close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()) };
}
