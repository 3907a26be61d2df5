import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { expect, it } from "vitest";
import { webhookChannel } from "../../../src/connectors/alerts/webhook.js";
import { requestToken } from "../../../src/connectors/auth/oauth.js";
import { systemClock } from "../../../src/base/clock.js";
import { Registry } from "../../../src/connectors/registry/client.js";
import { certificate } from "../../support/certificates.js";
import { onEnd } from "../../support/index.js";

/** Each rejects with the way out that its user is shown. */
const CLIENTS: Record<string, (url: string) => Promise<unknown>> = {
  "the identity provider": (tokenUrl) => requestToken({ tokenUrl, clientId: "a", clientSecret: "b", scope: undefined }),
  "the webhook": (url) =>
    webhookChannel(() => url).send({ id: "1", title: "a", body: "b" }, new AbortController().signal),
  "the schema registry": (url) => {
    const stop = new AbortController();
    const problem = (it?: { remedy: string }) => stop.abort(new Error(it?.remedy));
    return new Registry({ url }, { clock: systemClock, problem }).schema(1, undefined, stop.signal);
  },
};

it.each(Object.entries(CLIENTS))("says how to trust the private CA of %s", async (_name, ask) => {
  const pem = readFileSync((await certificate("/CN=private")).bothFile);
  const server = createServer({ key: pem, cert: pem }, (_request, response) => response.end());
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  await expect(ask(`https://127.0.0.1:${port}`)).rejects.toThrow("NODE_EXTRA_CA_CERTS");
});
