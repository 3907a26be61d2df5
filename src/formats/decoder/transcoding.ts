import { Rejection } from "../../base/event.js";
import { type SourceRecord, storeRecord, valueOf, viewOf } from "../../base/record.js";
import type { Decoder, EventVisitor } from "./decoder.js";
import { encodingOf, notText, ownEncodingOf, textReader, UTF8 } from "../text/encoding.js";
import { RECORD_BYTES_MAX } from "./limits.js";
import { SliceRow } from "./row.js";

/** The marks of UTF-16 begin with this byte or the next, which UTF-8 never has. */
const UTF16_MARK = 0xfe;

/** Hands a decoder of text its records in UTF-8. So that is what its rows' bytes, and dead letters, are in. */
export class TranscodingDecoder implements Decoder {
  readonly #decoder: Decoder;
  readonly #encoding: string;
  readonly #isUtf8: boolean;

  constructor(decoder: Decoder, encoding = UTF8) {
    this.#decoder = decoder;
    this.#encoding = encoding;
    this.#isUtf8 = encoding === UTF8;
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    if (this.#isUtf8 && (record.bytes[record.valueStart] ?? 0) < UTF16_MARK) this.#decoder.decode(record, visitor);
    else this.#decodeFrom(encodingOf, record, visitor);
  }

  decodeStored(record: SourceRecord, visitor: EventVisitor): void {
    this.#decodeFrom(ownEncodingOf, record, visitor);
  }

  #decodeFrom(choose: typeof encodingOf, record: SourceRecord, visitor: EventVisitor): void {
    const bytes = valueOf(record) as Buffer;
    const encoding = choose(bytes, this.#encoding);
    if (encoding === UTF8 || bytes.length > RECORD_BYTES_MAX) return this.#decoder.decode(record, visitor);
    const text = textReader(encoding)(bytes);
    if (text !== undefined) return this.#decoder.decode(viewOf(storeRecord(record, Buffer.from(text))), visitor);
    visitor.fault(new SliceRow([]).whole(record), new Rejection("decode", `the event ${notText(encoding)}`));
  }
}
