import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

export interface Registration {
  readonly schema: string;
  readonly schemaType?: string;
  readonly subject?: string;
  readonly references?: readonly { name: string; subject: string; version: number }[];
}

/** The two routes of Confluent's schema registry that a reader needs, on loopback. Each subject has one version. */
export async function startRegistry(login?: string) {
  const schemas: Registration[] = [];
  /** The next requests get these statuses, or for 0 a dropped connection. */
  const failures: number[] = [];
  const server = createServer((request, response) => {
    const send = (status: number, body: object) => void response.writeHead(status).end(JSON.stringify(body));
    const failure = failures.shift();
    if (failure === 0) return void request.socket.destroy();
    if (failure !== undefined) return send(failure, {});
    if (login !== undefined && request.headers.authorization !== `Basic ${btoa(login)}`) return send(401, {});
    const [, kind, subject = "", id] = (request.url ?? "").split("/");
    const found =
      kind === "schemas"
        ? schemas[Number(id) - 1]
        : schemas.find((each) => each.subject === decodeURIComponent(subject));
    send(found === undefined ? 404 : 200, found ?? { error_code: 40403 });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    failures,
    /** Returns the schema's id. */
    register: (registration: Registration) => schemas.push(registration),
    close: () => void server.close().closeAllConnections(),
  };
}

export type FakeRegistry = Awaited<ReturnType<typeof startRegistry>>;

export function framed(id: number, ...parts: Uint8Array[]): Buffer {
  const header = Buffer.alloc(5);
  header.writeUInt32BE(id, 1);
  return Buffer.concat([header, ...parts]);
}
