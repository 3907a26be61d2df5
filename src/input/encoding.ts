/** Turns bytes as people save them into UTF-8 with line feeds. */
import { isAscii, isUtf8 } from "node:buffer";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { CR, LF, skipBom } from "../decode/text.js";
import { asUtf8 } from "../decode/windows-1252.js";
import { HaltError } from "../errors.js";
import type { Frames } from "./frames.js";
import { type Chunks, peek } from "./peek.js";

const CHUNK_BYTES = 256 * 1024;
const LINE_END_BYTES_MAX = 1024 * 1024;

const EXPORT_IT = "save it as CSV or NDJSON";
/** Files that are given by mistake, by their first bytes. */
const FOREIGN: readonly (readonly [hex: RegExp, what: string])[] = [
  [/^504b0304/, `a ZIP archive or an Excel workbook; unpack it, or ${EXPORT_IT}`],
  [/^d0cf11e0/, `an Excel workbook; ${EXPORT_IT}`],
  [/^5041523115/, `a Parquet file; ${EXPORT_IT}`],
  [/^4f626a01/, `an Avro container file; ${EXPORT_IT}`],
  [/^28b52ffd/, "compressed with zstd; pipe it through zstd -dc"],
  [/^fd377a58/, "compressed with xz; pipe it through xz -dc"],
  [/^425a683.314159/, "compressed with bzip2; pipe it through bzip2 -dc"],
  [/^(?:fffe0000|0000feff)/, "UTF-32 text; save it as UTF-8"],
];

export async function* readableText(raw: Chunks, name: string): Chunks {
  // A line typed by hand may be two bytes long, and must not wait for more.
  const isTelling = (head: Buffer): boolean => head.length >= 8 || head.includes(LF, 1);
  let [head, chunks] = await peek(raw, isTelling);
  if (head[0] === 0x1f && head[1] === 0x8b) [head, chunks] = await peek(gunzip(chunks, name), isTelling);
  try {
    const foreign = FOREIGN.find(([hex]) => hex.test(head.toString("hex", 0, 8)));
    if (foreign !== undefined) throw new HaltError(`${name} is ${foreign[1]}`);
    const utf16 = utf16Order(head);
    yield* withLineFeeds(utf16 === undefined ? chunks : fromUtf16(chunks, utf16, name));
  } finally {
    await raw.return();
  }
}

async function* gunzip(chunks: Chunks, name: string): Chunks {
  const source = Readable.from(chunks, { objectMode: false });
  try {
    // A fault in either stream ends the loop over the last one, so the callback has nothing to do.
    yield* pipeline(source, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined) as AsyncIterable<Buffer>;
  } catch (error) {
    if (!(error instanceof Error && "code" in error && String(error.code).startsWith("Z_"))) throw error;
    throw new HaltError(`${name} is damaged or cut short (gzip: ${error.message}); get a whole copy`, { cause: error });
  }
}

/** Without a byte order mark, UTF-16 shows in the zero halves of its first two characters. */
function utf16Order([a, b, c, d]: Buffer): string | undefined {
  if ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0 && c !== 0 && d === 0)) return "utf-16le";
  return (a === 0xfe && b === 0xff) || (a === 0 && b !== 0 && c === 0 && d !== 0) ? "utf-16be" : undefined;
}

async function* fromUtf16(chunks: Chunks, order: string, name: string): Chunks {
  const decoder = new TextDecoder(order, { fatal: true });
  try {
    for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
    decoder.decode();
  } catch (error) {
    if (!(error instanceof TypeError && "code" in error && error.code === "ERR_ENCODING_INVALID_ENCODED_DATA"))
      throw error;
    throw new HaltError(`${name} begins as UTF-16, but is damaged or cut short; save it again as UTF-8`, {
      cause: error,
    });
  }
}

/** Drops a byte order mark. Where the first line ends in a lone CR, as on old Macs, every lone CR ends a line. */
async function* withLineFeeds(text: Chunks): Chunks {
  const firstEnd = (head: Buffer): string | undefined => /\n|\r(?=[^\r\n])/.exec(head.toString("latin1"))?.[0];
  const [head, chunks] = await peek(text, (all) => all.length > LINE_END_BYTES_MAX || firstEnd(all) !== undefined);
  const endsInCr = (firstEnd(head) ?? (head.includes(CR) ? "\r" : "\n")) === "\r";
  let isFirst = true;
  for await (const chunk of chunks) {
    if (endsInCr) for (let at = chunk.indexOf(CR); at >= 0; at = chunk.indexOf(CR, at + 1)) chunk[at] = LF;
    yield isFirst ? chunk.subarray(skipBom(chunk, 0, chunk.length)) : chunk;
    isFirst = false;
  }
}

/**
 * Reads records that are not UTF-8 as Windows-1252, unless the input's first record beyond ASCII was UTF-8: then they
 * are damaged, and are left for the decoder to refuse.
 */
export async function* withWindows1252(
  batches: AsyncGenerator<Frames, void>,
  noticed: (offset: number) => void,
): AsyncGenerator<Frames, void> {
  let encoding = "ascii" as "ascii" | "utf-8" | "windows-1252";
  for await (const frames of batches) {
    if (encoding !== "utf-8" && !isAscii(frames.bytes)) {
      frames.rewrite((record, offset) => {
        if (encoding === "utf-8" || isAscii(record)) return record;
        if (encoding === "ascii") {
          encoding = isUtf8(record) ? "utf-8" : "windows-1252";
          if (encoding === "windows-1252") noticed(offset);
        }
        return asUtf8(record);
      });
    }
    yield frames;
  }
}
