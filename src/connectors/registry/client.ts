import { type Clock, sleep } from "../../base/clock.js";
import { Rejection, pick, type Value } from "../../base/event.js";
import { backoffMs } from "../../base/backoff.js";
import { within } from "../../base/deadline.js";
import { type HttpReply, jsonOf, send, type Unreached } from "../http/http.js";
import { isCertificateCode } from "../http/network-fault.js";
import type { SchemaId } from "../../formats/schemas/frame.js";
import { dashed } from "../../formats/schemas/values.js";
import type { RegisteredSchema, SchemaRegistry, SchemaText } from "../../formats/schemas/registry.js";
import type { DecodeContext } from "../../formats/decoder/decoder.js";

const REQUEST_TIMEOUT_MS = 10_000;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 15_000;
const REPLY_BYTES_MAX = 16 * 1024 * 1024;
const REFERENCES_MAX = 1000;
const REDIRECTS_MAX = 5;
const ACCEPT = "application/vnd.schemaregistry.v1+json, application/json";
/** The registry's own codes for a subject, a version and a schema that it does not have. */
const NOT_FOUND_CODES: readonly Value[] = [40401, 40402, 40403];
/** What a subject's name begins with outside the default context, as in `:.eu:orders-value`. */
const CONTEXT = /^:\.[^:]*:/;

const CHECK_URL = "Check SCHEMA_REGISTRY_URL, and that the registry is up.";
const CHECK_LOGIN =
  "Check SCHEMA_REGISTRY_USERNAME and SCHEMA_REGISTRY_PASSWORD, and that this user may read the topic's subjects.";
/** Karapace answers a missing right as it does a missing schema. */
const CHECK_RIGHTS = "that SCHEMA_REGISTRY_USERNAME has the right to read its subject";
const CHECK_CA = "Name its CA's file in NODE_EXTRA_CA_CERTS, and its certificate's host in SCHEMA_REGISTRY_URL.";

export interface RegistryAddress {
  readonly url: string;
  readonly username?: string;
  readonly password?: string;
}

type Problem = NonNullable<Parameters<DecodeContext["problem"]>[0]>;
type Reply = { readonly problem: Problem; readonly status?: number } | { readonly body: Value };

/** A schema registry with Confluent's API. Whatever is not a clear answer is an outage, and is waited out. */
export class Registry implements SchemaRegistry {
  readonly clock: Clock;
  readonly #url: string;
  /** Its password is read for each request, since it may be rotated. */
  readonly #address: RegistryAddress;
  readonly #context: DecodeContext;
  #isDown = false;

  constructor(address: RegistryAddress, context: DecodeContext) {
    this.#url = address.url.replace(/\/+$/, "");
    this.#address = address;
    this.clock = context.clock;
    this.#context = context;
  }

  async schema(id: SchemaId, subject: string | undefined, signal: AbortSignal): Promise<RegisteredSchema | Rejection> {
    const body = typeof id === "number" ? await this.#byId(id, subject, signal) : await this.#byGuid(id, signal);
    if (body === null) {
      const remedy = `check that SCHEMA_REGISTRY_URL is the producer's, and ${CHECK_RIGHTS}`;
      return new Rejection("decode", `the registry has no schema ${id}; ${remedy}`);
    }
    // A GUID is the same in every context, and its reply names none. What it refers to is in that of the topic's subject.
    const isUnplaced = typeof id === "string" && subject !== undefined && pick(body, ["references", 0]) !== null;
    const home = isUnplaced ? await this.#version(subject, "latest", signal) : body;
    const references: SchemaText[] = [];
    const fault = await this.#gather(body, contextOf(home), references, new Set(), signal);
    if (fault !== undefined) return new Rejection("decode", `schema ${id} refers to ${fault}`);
    return { type: textAt(body, "schemaType") || "AVRO", text: textAt(body, "schema"), references };
  }

  async #byId(id: number, subject: string | undefined, signal: AbortSignal): Promise<Value> {
    const path = `/schemas/ids/${id}`;
    const body =
      subject === undefined ? null : await this.#get(`${path}?subject=${encodeURIComponent(subject)}`, signal);
    // Under an address that names a context, a schema of another subject is found only this way.
    return body ?? this.#get(path, signal);
  }

  async #byGuid(digits: string, signal: AbortSignal): Promise<Value> {
    const path = `/schemas/guids/${dashed(digits)}`;
    const reply = await this.#ask(path, signal);
    if ("body" in reply) return reply.body;
    if (reply.status !== 404) return this.#get(path, signal);
    // A registry that knows no GUIDs answers as a wrong address does. A route that all of them have tells which it is.
    await this.#get("/schemas/ids/1", signal);
    return null;
  }

  /** Adds what `body` refers to, or says what could not be had. */
  async #gather(
    body: Value,
    context: string,
    found: SchemaText[],
    seen: Set<string>,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    const references = pick(body, ["references"]);
    for (const reference of Array.isArray(references) ? (references as Value[]) : []) {
      const name = textAt(reference, "name");
      if (seen.has(name)) continue;
      if (seen.add(name).size > REFERENCES_MAX) return `more than ${REFERENCES_MAX} others`;
      // One that names no context is in that of the schema which refers to it.
      const written = textAt(reference, "subject");
      const subject = CONTEXT.test(written) ? written : context + written;
      const version = Number(pick(reference, ["version"]));
      const other = await this.#version(subject, version, signal);
      if (other === null) {
        return `version ${version} of ${subject}, which the registry does not have; register it again, or check ${CHECK_RIGHTS}`;
      }
      const fault = await this.#gather(other, contextOf(other), found, seen, signal);
      if (fault !== undefined) return fault;
      found.push({ name, text: textAt(other, "schema") });
    }
    return undefined;
  }

  /** A version that was deleted softly still describes the records that were written with it. */
  #version(subject: string, version: number | "latest", signal: AbortSignal): Promise<Value> {
    return this.#get(`/subjects/${encodeURIComponent(subject)}/versions/${version}?deleted=true`, signal);
  }

  /** `null` where the registry says that it has no such thing. */
  async #get(path: string, signal: AbortSignal): Promise<Value> {
    const { clock, problem } = this.#context;
    for (let failures = 1; ; failures++) {
      const reply = await this.#ask(path, signal);
      if ("body" in reply) {
        if (this.#isDown) problem(undefined);
        this.#isDown = false;
        return reply.body;
      }
      this.#isDown = true;
      problem(reply.problem);
      await sleep(clock, backoffMs(failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS, clock), signal);
    }
  }

  async #ask(path: string, signal: AbortSignal): Promise<Reply> {
    const down = (what: string, remedy = CHECK_URL): Reply => ({
      problem: { message: `The schema registry at ${this.#url} ${what}`, remedy },
    });
    const answer = await within(REQUEST_TIMEOUT_MS, signal, (own) => this.#request(new URL(this.#url + path), own));
    if (answer === undefined) return down("does not answer");
    if ("code" in answer)
      return down(`cannot be reached (${answer.code})`, isCertificateCode(answer.code) ? CHECK_CA : CHECK_URL);
    const [status, body] = [answer.status, jsonOf(answer)];
    if (status === 200 && textAt(body, "schema") !== "") return { body };
    // Any other 404 comes from a proxy or a wrong address, and says nothing about the record.
    if (status === 404 && NOT_FOUND_CODES.includes(pick(body, ["error_code"]))) return { body: null };
    if (status === 401 || status === 403) {
      return down(`refuses the login (HTTP ${status})`, CHECK_LOGIN);
    }
    return { ...down(`answers HTTP ${status} with no schema`), status };
  }

  /** Follows redirects, and shows the login to the registry's own origin alone. */
  async #request(url: URL, signal: AbortSignal, redirects = 0): Promise<HttpReply | Unreached> {
    const { username, password = "" } = this.#address;
    const headers: Record<string, string> = { accept: ACCEPT };
    if (username !== undefined && url.origin === new URL(this.#url).origin) {
      headers.authorization = `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
    }
    const reply = await send(url, { headers, replyBytesMax: REPLY_BYTES_MAX }, signal);
    const location = "status" in reply && reply.status >= 300 && reply.status < 400 && reply.headers.location;
    const next = location && URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    const follows = next !== undefined && /^https?:$/.test(next.protocol) && redirects < REDIRECTS_MAX;
    return follows ? this.#request(next, signal, redirects + 1) : reply;
  }
}

function contextOf(body: Value): string {
  return CONTEXT.exec(textAt(body, "subject"))?.[0] ?? "";
}

function textAt(body: Value, name: string): string {
  const value = pick(body, [name]);
  return typeof value === "string" ? value : "";
}
