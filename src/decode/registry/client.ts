import { sleep } from "../../clock.js";
import { Rejection, pick, type Value } from "../../event.js";
import { backoffMs } from "../../net/backoff.js";
import { within } from "../../net/deadline.js";
import { fetchFault, isCertificateCode } from "../../net/network-fault.js";
import { readJsonBody } from "../../net/reply-body.js";
import type { DecodeContext, DecodeOptions } from "../formats.js";

const REQUEST_TIMEOUT_MS = 10_000;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 15_000;
const REPLY_BYTES_MAX = 16 * 1024 * 1024;
const REFERENCES_MAX = 1000;
/** The registry's own codes for a subject, a version and a schema that it does not have. */
const NOT_FOUND_CODES: readonly Value[] = [40401, 40402, 40403];

const CHECK_URL = "Check SCHEMA_REGISTRY_URL, and that the registry is up.";
const CHECK_CA = "Name its CA's file in NODE_EXTRA_CA_CERTS, and its certificate's host in SCHEMA_REGISTRY_URL.";

/** A schema's text, under the name by which others refer to it. */
export interface SchemaText {
  readonly name: string;
  readonly text: string;
}

export interface Schema {
  /** `AVRO`, `PROTOBUF` or `JSON`. */
  readonly type: string;
  readonly text: string;
  /** All that it refers to, directly or not, each after those that it needs. */
  readonly references: readonly SchemaText[];
}

type Problem = NonNullable<Parameters<DecodeContext["problem"]>[0]>;
type Reply = { readonly problem: Problem } | { readonly body: Value };

/** A schema registry with Confluent's API. Whatever is not a clear answer is an outage, and is waited out. */
export class Registry {
  readonly #url: string;
  readonly #headers: Record<string, string> = { accept: "application/vnd.schemaregistry.v1+json, application/json" };
  readonly #context: DecodeContext;
  #isDown = false;

  constructor({ url, username, password }: NonNullable<DecodeOptions["schemaRegistry"]>, context: DecodeContext) {
    this.#url = url.replace(/\/+$/, "");
    this.#context = context;
    if (username !== undefined) {
      this.#headers.authorization = `Basic ${Buffer.from(`${username}:${password ?? ""}`).toString("base64")}`;
    }
  }

  async schema(id: number, signal: AbortSignal): Promise<Schema | Rejection> {
    const body = await this.#get(`/schemas/ids/${id}`, signal);
    if (body === null) {
      return new Rejection(
        "decode",
        `the registry has no schema ${id}; check that SCHEMA_REGISTRY_URL is the producer's`,
      );
    }
    const references: SchemaText[] = [];
    const fault = await this.#gather(body, references, new Set(), signal);
    if (fault !== undefined) return new Rejection("decode", `schema ${id} refers to ${fault}`);
    return { type: textAt(body, "schemaType") || "AVRO", text: textAt(body, "schema"), references };
  }

  /** Adds what `body` refers to, or says what could not be had. */
  async #gather(body: Value, found: SchemaText[], seen: Set<string>, signal: AbortSignal): Promise<string | undefined> {
    const references = pick(body, ["references"]);
    for (const reference of Array.isArray(references) ? (references as Value[]) : []) {
      const name = textAt(reference, "name");
      if (seen.has(name)) continue;
      if (seen.add(name).size > REFERENCES_MAX) return `more than ${REFERENCES_MAX} others`;
      const subject = textAt(reference, "subject");
      const version = Number(pick(reference, ["version"]));
      // A version that was deleted softly still describes the records that were written with it.
      const other = await this.#get(
        `/subjects/${encodeURIComponent(subject)}/versions/${version}?deleted=true`,
        signal,
      );
      if (other === null)
        return `version ${version} of ${subject}, which the registry does not have; register it again`;
      const fault = await this.#gather(other, found, seen, signal);
      if (fault !== undefined) return fault;
      found.push({ name, text: textAt(other, "schema") });
    }
    return undefined;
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
    let answer: { status: number; body: Value } | undefined;
    try {
      answer = await within(REQUEST_TIMEOUT_MS, signal, async (own) => {
        const response = await fetch(this.#url + path, { headers: this.#headers, signal: own });
        return { status: response.status, body: await readJsonBody(response, REPLY_BYTES_MAX) };
      });
    } catch (error) {
      signal.throwIfAborted();
      const fault = fetchFault(error);
      if (fault === undefined) throw error;
      return down(
        `cannot be reached (${fault.message || fault.code})`,
        isCertificateCode(fault.code) ? CHECK_CA : CHECK_URL,
      );
    }
    if (answer === undefined) return down("does not answer");
    const { status, body } = answer;
    if (status === 200 && textAt(body, "schema") !== "") return { body };
    // Any other 404 comes from a proxy or a wrong address, and says nothing about the record.
    if (status === 404 && NOT_FOUND_CODES.includes(pick(body, ["error_code"]))) return { body: null };
    if (status === 401 || status === 403) {
      return down(`refuses the login (HTTP ${status})`, "Check SCHEMA_REGISTRY_USERNAME and SCHEMA_REGISTRY_PASSWORD.");
    }
    return down(`answers HTTP ${status} with no schema`);
  }
}

function textAt(body: Value, name: string): string {
  const value = pick(body, [name]);
  return typeof value === "string" ? value : "";
}
