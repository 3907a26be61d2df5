/** Turns bytes as people save them into UTF-8 with line feeds. */
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { encodingOf, notText, textReader, UTF8 } from "../../formats/text/encoding.js";
import { CR, LF, skipBom } from "../../formats/text/text.js";
import { HaltError } from "../../base/errors.js";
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

/** Zero bytes are valid UTF-8, but no text has them in its first characters. */
const HALF_ZEROS = /^(?:[^\0]\0[^\0]\0|\0[^\0]\0[^\0])/;

/** UTF-8 passes as it is: its decoder checks it, so that a damaged line spoils no other. */
export async function* readableText(raw: Chunks, name: string, setting?: string): Chunks {
  // A line typed by hand may be two bytes long, and must not wait for more.
  const isTelling = (head: Buffer): boolean => head.length >= 8 || head.includes(LF, 1);
  let [head, chunks] = await peek(raw, isTelling);
  if (head[0] === 0x1f && head[1] === 0x8b) [head, chunks] = await peek(gunzip(chunks, name), isTelling);
  try {
    const foreign = FOREIGN.find(([hex]) => hex.test(head.toString("hex", 0, 8)));
    if (foreign !== undefined) throw new HaltError(`${name} is ${foreign[1]}`);
    const encoding = encodingOf(head, setting);
    if (encoding === UTF8 && HALF_ZEROS.test(head.toString("latin1", 0, 4)))
      throw new HaltError(`${name} ${notText(UTF8)}`);
    yield* withLineFeeds(encoding === UTF8 ? chunks : toUtf8(chunks, encoding, name));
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

async function* toUtf8(chunks: Chunks, encoding: string, name: string): Chunks {
  const read = textReader(encoding);
  const convert = (bytes: Buffer, hasMore: boolean): Buffer => {
    const text = read(bytes, hasMore);
    if (text === undefined) throw new HaltError(`${name} is damaged, or ${notText(encoding)}`);
    return Buffer.from(text);
  };
  for await (const chunk of chunks) yield convert(chunk, true);
  yield convert(Buffer.alloc(0), false);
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
