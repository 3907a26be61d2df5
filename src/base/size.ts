/** Roughly what things take in memory. The figures were measured, and include the slack of V8's heap. */
import type { Value } from "./event.js";
import type { StoredRecord } from "./record.js";

const MEMBER_BYTES = 32;
const HEADER_BYTES = 250;

/** V8 keeps a text in one byte for each character only if all are Latin-1. ASCII is quicker to tell. */
export function textBytes(text: string): number {
  return Buffer.byteLength(text) === text.length ? text.length : 2 * text.length;
}

export function recordDataBytes({ key, value, headers }: Pick<StoredRecord, "key" | "value" | "headers">): number {
  let bytes = (key?.length ?? 0) + (value?.length ?? 0);
  for (const header of headers) bytes += HEADER_BYTES + header.key.length + (header.value?.length ?? 0);
  return bytes;
}

/** It stops once it has passed `limitBytes`, so it ends on a cycle too. */
export function valueBytes(root: Value, limitBytes = 64 * 2 ** 20): number {
  let bytes = 0;
  const open = [root];
  while (open.length > 0 && bytes <= limitBytes) {
    const value = open.pop();
    if (typeof value === "string") bytes += textBytes(value);
    if (typeof value !== "object" || value === null) continue;
    for (const [name, member] of Object.entries(value)) {
      bytes += MEMBER_BYTES + name.length;
      open.push(member);
    }
  }
  return bytes;
}
