/** A value that its producer has compressed by itself, as Telegraf's `content_encoding` does. */
import { gunzipSync } from "node:zlib";
import { Rejection } from "../../base/event.js";
import { RECORD_BYTES_MAX } from "./limits.js";

/** No text begins with it. */
export const GZIP_FIRST_BYTE = 0x1f;

const TOO_LARGE = new Rejection(
  "limit",
  `the value's gzip holds more than the limit of ${RECORD_BYTES_MAX / 2 ** 20} MiB; send its events in smaller records`,
);
const TWICE = new Rejection("decode", "the value's gzip holds gzip again; compress it once");

export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === GZIP_FIRST_BYTE && bytes[1] === 0x8b && bytes[2] === 8;
}

export function gunzipValue(bytes: Buffer): Buffer | Rejection {
  try {
    const content = gunzipSync(bytes, { maxOutputLength: RECORD_BYTES_MAX });
    return isGzip(content) ? TWICE : content;
  } catch (error) {
    if (!(error instanceof Error && "code" in error)) throw error;
    if (error.code === "ERR_BUFFER_TOO_LARGE") return TOO_LARGE;
    if (!String(error.code).startsWith("Z_")) throw error;
    return new Rejection("decode", `the value's gzip is corrupt (${error.message}); look for what cut it short`, error);
  }
}
