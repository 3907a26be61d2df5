/** Reading an HTTP reply without trusting its length. */
import { parseJson } from "../decode/json-parse.js";
import { Rejection, type Value } from "../event.js";

/** `undefined` if it is too long. Leaving the loop closes the connection. */
export async function readBody(body: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** `null` where it is too long or not JSON. */
export async function readJsonBody({ body }: Response, maxBytes: number): Promise<Value> {
  const bytes = body && (await readBody(body, maxBytes));
  const value = bytes ? parseJson(bytes.toString()) : null;
  return value instanceof Rejection ? null : value;
}
