import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { onEnd } from "../../support/cleanup.js";

/** Serves on loopback until the test ends, and gives the address. */
export async function serve(handle: (body: string, response: ServerResponse, request: IncomingMessage) => unknown) {
  const server = createServer(
    (request, response) => void text(request).then((body) => handle(body, response, request)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
