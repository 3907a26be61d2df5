/** The one place where bytes in any encoding become text. */
import { isUtf8 } from "node:buffer";
import { getBOMEncoding, normalizeEncoding, TextDecoder } from "@exodus/bytes/encoding.js";

export const UTF8 = "utf-8";

/** Gives `undefined` for bytes that do not fit. With `hasMore`, a character may end in the next bytes. */
export type TextReader = (bytes: Buffer, hasMore?: boolean) => string | undefined;

/** The standard name for a label such as `CP1251`, if there is such an encoding. */
export function encodingNamed(label: string): string | undefined {
  const name = normalizeEncoding(label);
  return name === null || name === "replacement" ? undefined : name;
}

/** The encoding that a byte order mark names, else that of INPUT_ENCODING. */
export function encodingOf(head: Buffer, setting = UTF8): string {
  return getBOMEncoding(head) ?? setting;
}

/**
 * For settings, replay files and stored events, which may be in UTF-8 whatever the input is in.
 * Zero bytes are valid UTF-8, but are in no such text.
 */
export function ownEncodingOf(bytes: Buffer, setting?: string): string {
  const encoding = encodingOf(bytes, setting);
  return encoding === UTF8 || (isUtf8(bytes) && !bytes.includes(0)) ? UTF8 : encoding;
}

/** Drops a byte order mark. Node's own TextDecoder takes Windows-1252 for Latin-1 in some releases. */
export function textReader(encoding: string): TextReader {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (bytes, hasMore = false) => {
    try {
      return decoder.decode(bytes, { stream: hasMore });
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      return undefined;
    }
  };
}

/** What `Row.bytes` gave, in UTF-8. Bytes that fit no encoding stay as they are. */
export function eventInUtf8(bytes: Buffer, setting?: string): Buffer {
  const encoding = ownEncodingOf(bytes, setting);
  const text = encoding === UTF8 ? undefined : textReader(encoding)(bytes);
  return text === undefined ? bytes : Buffer.from(text);
}

/** Continues a sentence about bytes that do not fit. */
export function notText(encoding: string): string {
  return `is not ${encoding.toUpperCase()} text; set INPUT_ENCODING to its encoding, such as windows-1252 or utf-16le`;
}
