/** Dead letters as they are handed in for a replay: from an export, or from the archive. */
import { notText, ownEncodingOf, textReader } from "../../formats/text/encoding.js";
import { LF } from "../../formats/text/text.js";
import { HaltError } from "../../base/errors.js";
import { readableText } from "../../connectors/input/encoding.js";
import type { Chunks } from "../../connectors/input/peek.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { fromJsonLine } from "../../runtime/dead-letters/ndjson.js";

/** Above any line that Weir writes. */
const LINE_BYTES_MAX = 128 * 1024 * 1024;

export interface Offer {
  /** Where it stands, as in `fixed.ndjson, line 3`. */
  readonly place: string;
  readonly letter: DeadLetter;
}

/** Why what stands there cannot be replayed, and the way out. */
export interface Unfit {
  readonly place: string;
  readonly fault: string;
}

export async function* linesOf(chunks: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer, void> {
  let pieces: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of chunks) {
    let start = 0;
    for (let end; (end = chunk.indexOf(LF, start)) >= 0; start = end + 1) {
      yield Buffer.concat([...pieces, chunk.subarray(start, end)]);
      [pieces, bytes] = [[], 0];
    }
    pieces.push(chunk.subarray(start));
    bytes += chunk.length - start;
    if (bytes > LINE_BYTES_MAX) throw new HaltError(`${name} has a line of over 128 MiB, so it is no export.`);
  }
  if (bytes > 0) yield Buffer.concat(pieces);
}

/** Reads NDJSON as Weir wrote it or as an editor saved it: gzipped, in another encoding, with any line ends. */
export async function* offersIn(chunks: Chunks, name: string, setting?: string): AsyncGenerator<Offer | Unfit, void> {
  let number = 0;
  for await (const line of linesOf(readableText(chunks, name), name)) {
    const place = `${name}, line ${++number}`;
    const encoding = ownEncodingOf(line, setting);
    const text = textReader(encoding)(line);
    if (text?.trim() === "") continue;
    const letter = text === undefined ? { fault: `it ${notText(encoding)}` } : fromJsonLine(text);
    yield "fault" in letter ? { place, fault: letter.fault } : { place, letter };
  }
}
