import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

export interface Registration {
  readonly schema: string;
  readonly schemaType?: string;
  /** Outside the default context it is written as `:.context:name`. */
  readonly subject?: string;
  /** By default the next free one. Each context counts by itself. */
  readonly id?: number;
  readonly references?: readonly { name: string; subject: string; version: number }[];
}

const NO_ROUTE = { error_code: 404, message: "HTTP 404 Not Found" };
const NO_SCHEMA = { error_code: 40403, message: "Schema not found" };
const NO_SUBJECT = { error_code: 40401, message: "Subject not found." };

const contextOf = (subject = "") => /^:\.[^:]*:/.exec(subject)?.[0] ?? "";
const nameOf = (subject = "") => subject.slice(contextOf(subject).length);

export const guidOf = (schema: string) => createHash("md5").update(schema).digest();

/**
 * The routes of Confluent's schema registry that a reader needs, on loopback. Each subject has one version. As
 * `karapace` it knows no GUIDs, and says that it has no such schema where the user may not read one.
 */
export async function startRegistry(login?: string, kind: "confluent" | "karapace" = "confluent") {
  const schemas: Registration[] = [];
  /** The next requests get these statuses, or for 0 a dropped connection. */
  const failures: number[] = [];
  const requests: string[] = [];
  /** The subjects that the user may not read. */
  const forbidden = new Set<string | undefined>();

  /** A subject with no context is tried in the default one and then in each other, and at last the id alone is. */
  function byId(id: number, subject: string) {
    const all = schemas.filter((each) => each.id === id);
    if (nameOf(subject) === "") return all.find((each) => contextOf(each.subject) === subject);
    const exact = all.find((each) => each.subject === subject);
    if (exact !== undefined || contextOf(subject) !== "") return exact;
    return all.find((each) => nameOf(each.subject) === subject) ?? all.find((each) => contextOf(each.subject) === "");
  }

  function answer(url: URL): [status: number, body: object] {
    const steps = url.pathname.split("/").slice(1).map(decodeURIComponent);
    const context = steps[0] === "contexts" ? `:${steps.splice(0, 2)[1]}:` : "";
    const [route, name = "", id = ""] = steps;
    if (route === "subjects") {
      const subject = contextOf(name) === "" ? context + name : name;
      const found =
        schemas.find((each) => each.subject === subject) ?? schemas.find((each) => nameOf(each.subject) === subject);
      return found ? [200, found] : [404, NO_SUBJECT];
    }
    const subject = context + (url.searchParams.get("subject") ?? "");
    let found: Registration | undefined;
    // An id that is no Java integer matches no route.
    if (route === "schemas" && name === "ids" && Number(id) < 2 ** 31) found = byId(Number(id), subject);
    else if (route === "schemas" && name === "guids" && kind === "confluent" && /^\w{8}(-\w{4}){3}-\w{12}$/.test(id)) {
      found = schemas.find((each) => guidOf(each.schema).toString("hex") === id.replaceAll("-", ""));
    } else return [404, NO_ROUTE];
    if (found === undefined) return [404, NO_SCHEMA];
    if (forbidden.has(found.subject)) return kind === "karapace" ? [404, NO_SCHEMA] : [403, { error_code: 40301 }];
    return [200, { ...found, id: undefined, subject: subject === "" ? undefined : found.subject }];
  }

  const server = createServer((request, response) => {
    const send = (status: number, body: object) => void response.writeHead(status).end(JSON.stringify(body));
    requests.push(request.url ?? "");
    const failure = failures.shift();
    if (failure === 0) return void request.socket.destroy();
    if (failure !== undefined) return send(failure, {});
    if (login !== undefined && request.headers.authorization !== `Basic ${btoa(login)}`) return send(401, {});
    send(...answer(new URL(request.url ?? "", "http://127.0.0.1")));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    failures,
    requests,
    forbidden,
    /** Returns the schema's id. */
    register({ id = schemas.length + 1, ...registration }: Registration) {
      schemas.push({ ...registration, id });
      return id;
    },
    close: () => void server.close().closeAllConnections(),
  };
}

export type FakeRegistry = Awaited<ReturnType<typeof startRegistry>>;

export function framed(id: number, ...parts: Uint8Array[]): Buffer {
  const header = Buffer.alloc(5);
  header.writeUInt32BE(id, 1);
  return Buffer.concat([header, ...parts]);
}

/** The header that names `schema` by its GUID. For Protobuf, the message's indexes follow. */
export function guidHeader(part: "key" | "value", schema: string, ...indexes: number[]) {
  return { key: `__${part}_schema_id`, value: Buffer.of(1, ...guidOf(schema), ...indexes) };
}
